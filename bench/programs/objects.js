// Compiles functions and patterns, clones objects and parses URLs: the parts of node that are C++.
const vm = require("vm");
const v8 = require("v8");
let total = 0;
for (let n = 0; n < 20000; n++) {
  total += vm.runInThisContext(`(x => [x, ${n}].map(y => y * ${n % 97}).length)`)(n);
  total += new RegExp(`^a{${n % 50}}b${n}|c+$`).test("abc");
  total += v8.deserialize(v8.serialize({ n, list: [n, String(n)] })).list.length;
  total += new URL(`https://example.org/${n}?page=${n % 7}`).pathname.length;
}
console.log(total);
