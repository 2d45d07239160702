-- Fills, indexes, joins and updates an in-memory database.
CREATE TABLE orders(id INTEGER PRIMARY KEY, customer TEXT, note TEXT, amount REAL);
WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 200000)
INSERT INTO orders
SELECT i, 'c' || (i * 7919 % 20011), printf('%.*c%d', 10 + i % 90, 'x', i), i % 1000 / 10.0 FROM n;
CREATE INDEX by_customer ON orders(customer);
SELECT count(*), sum(size) FROM
    (SELECT length(group_concat(upper(note))) AS size FROM orders GROUP BY customer);
SELECT count(*) FROM orders a JOIN orders b USING (customer) WHERE a.id % 10 = 0 AND a.note < b.note;
UPDATE orders SET note = replace(note, 'xx', 'yzy') WHERE id % 3 = 0;
SELECT count(DISTINCT substr(note, -6)) FROM orders;
