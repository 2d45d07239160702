-- Short-lived binary trees beside a long-lived one, then strings and closures.
local function grow(depth)
  if depth == 0 then return {} end
  return { grow(depth - 1), grow(depth - 1) }
end

local function count(tree)
  return tree[1] and 1 + count(tree[1]) + count(tree[2]) or 1
end

local kept, total = grow(15), 0
for depth = 4, 14, 5 do
  for _ = 1, 1 << (18 - depth) do total = total + count(grow(depth)) end
end
for round = 1, 10 do
  local words = {}
  for i = 1, 20000 do
    local word = ("w%d-%d"):format(i, round):rep(1 + i % 5)
    words[i] = function() return #word end
  end
  for _, length in ipairs(words) do total = total + length() end
end
print(total + count(kept))
