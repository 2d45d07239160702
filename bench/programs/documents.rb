# Generates and parses JSON documents of 100 kB to 2 MB.
require 'json'
total = 0
120.times do |round|
  rows = Array.new(200 + round * 397 % 3500) { |i| { 'id' => i, 'text' => 'lorem ipsum ' * (20 + i % 40) } }
  total += JSON.parse(JSON.generate(rows)).size
end
puts total
