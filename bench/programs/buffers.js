// Short-lived buffers, of which a message fills a part. The collector frees them in bursts.
let sum = 0;
for (let i = 0; i < 60000; i++) {
    const buffer = Buffer.allocUnsafe(200000);
    const used = 2000 + (i * 7919) % 60000;
    buffer.fill(i & 255, 0, used);
    sum += buffer[used - 1];
}
console.log(sum);
