import { expect, test } from 'vitest';
import { type Pickled, unpickle, UnreadablePickle } from '../../tools/adopt/pickle.js';
import { rowOf, undeliveredRow } from '../../tools/adopt/rows.js';
import { versionOf, versionsOf } from '../../tools/adopt/values.js';
import { seededBytes } from '../support/index.js';

/** One undelivered update, as Python 3.11 pickles it with protocols 0, 2 and 4. */
const UPDATES = [
  'KGRwMApWb3AKcDEKVlBVVApwMgpzVmFjY291bnQKcDMKVkFVVEhfdGVzdApwNApzVmNvbnRhaW5lcgpwNQpWYwpwNgpzVm9iagpwNwpW6Vx1MDA1YyBcdTk2ZWFcdTAwMGEKcDgKc1ZoZWFkZXJzCnA5CmNjb3B5X3JlZwpfcmVjb25zdHJ1Y3RvcgpwMTAKKGNzd2lmdC5jb21tb24uaGVhZGVyX2tleV9kaWN0CkhlYWRlcktleURpY3QKcDExCmNfX2J1aWx0aW5fXwpkaWN0CnAxMgooZHAxMwpWWC1TaXplCnAxNApWMwpwMTUKc1ZYLUNvbnRlbnQtVHlwZQpwMTYKVnRleHQvw6kKcDE3CnNWWC1UaW1lc3RhbXAKcDE4ClYxNzAwMDAwMDAwLjAwMDAxCnAxOQpzVlgtRXRhZwpwMjAKVmFiYwpwMjEKc1ZYLUJhY2tlbmQtU3RvcmFnZS1Qb2xpY3ktSW5kZXgKcDIyClYxCnAyMwpzdHAyNApScDI1CnNWc3VjY2Vzc2VzCnAyNgoobHAyNwpJMQphSTIKYXMu',
  'gAJ9cQAoWAIAAABvcHEBWAMAAABQVVRxAlgHAAAAYWNjb3VudHEDWAkAAABBVVRIX3Rlc3RxBFgJAAAAY29udGFpbmVycQVYAQAAAGNxBlgDAAAAb2JqcQdYCAAAAMOpXCDpm6oKcQhYBwAAAGhlYWRlcnNxCWNzd2lmdC5jb21tb24uaGVhZGVyX2tleV9kaWN0CkhlYWRlcktleURpY3QKcQopgXELKFgGAAAAWC1TaXplcQxYAQAAADNxDVgOAAAAWC1Db250ZW50LVR5cGVxDlgJAAAAdGV4dC/Dg8KpcQ9YCwAAAFgtVGltZXN0YW1wcRBYEAAAADE3MDAwMDAwMDAuMDAwMDFxEVgGAAAAWC1FdGFncRJYAwAAAGFiY3ETWB4AAABYLUJhY2tlbmQtU3RvcmFnZS1Qb2xpY3ktSW5kZXhxFFgBAAAAMXEVdVgJAAAAc3VjY2Vzc2VzcRZdcRcoSwFLAmV1Lg==',
  'gASVGgEAAAAAAAB9lCiMAm9wlIwDUFVUlIwHYWNjb3VudJSMCUFVVEhfdGVzdJSMCWNvbnRhaW5lcpSMAWOUjANvYmqUjAjDqVwg6ZuqCpSMB2hlYWRlcnOUjBxzd2lmdC5jb21tb24uaGVhZGVyX2tleV9kaWN0lIwNSGVhZGVyS2V5RGljdJSTlCmBlCiMBlgtU2l6ZZSMATOUjA5YLUNvbnRlbnQtVHlwZZSMCXRleHQvw4PCqZSMC1gtVGltZXN0YW1wlIwQMTcwMDAwMDAwMC4wMDAwMZSMBlgtRXRhZ5SMA2FiY5SMHlgtQmFja2VuZC1TdG9yYWdlLVBvbGljeS1JbmRleJSMATGUdYwJc3VjY2Vzc2VzlF2UKEsBSwJldS4=',
].map((text) => Buffer.from(text, 'base64'));

const read = (text: string) => unpickle(Buffer.from(text, 'latin1'));

test('an undelivered update reads alike in every protocol', () => {
  for (const update of UPDATES) {
    expect(undeliveredRow(update)).toMatchObject({
      key: { account: 'AUTH_test', container: 'c' },
      row: {
        name: 'é\\ 雪\n',
        size: 3,
        contentType: 'text/Ã©',
        version: '1700000000.00001',
        policy: 1,
        deleted: false,
      },
    });
  }
});

test("both Pythons' bytes are bytes", () => {
  const python3 =
    'gAJ9cQAoY19jb2RlY3MKZW5jb2RlCnEBWAQAAABuYW1lcQJYBgAAAGxhdGluMXEDhnEEUnEFaAFYCQAAAC9hL2Mvw4PCqXEGaAOGcQdScQhoAVgBAAAAZXEJaAOGcQpScQtjX19idWlsdGluX18KYnl0ZXMKcQwpUnENdS4=';
  const wanted = new Map([
    ['name', Buffer.from('/a/c/é')],
    ['e', Buffer.of()],
  ]);
  expect(unpickle(Buffer.from(python3, 'base64'))).toEqual(wanted);
  expect(read("(dp0\nS'name'\np1\nS'/a/c/\\xc3\\xa9'\np2\nsS'e'\np3\nS''\np4\ns.")).toEqual(wanted);
  expect(read('\x80\x02}q\x01(U\x04nameq\x02U\x07/a/c/\xc3\xa9U\x01eU\x00u.')).toEqual(wanted);
});

test('a pickle that holds anything but data is refused', () => {
  expect(() => read("cdatetime\ndate\n(S'x'\ntR.")).toThrow('names datetime.date, which is not data');
  expect(() => read('\x8c\x04math\x8c\x02pi\x93.')).toThrow('names math.pi');
  expect(() => read('(idatetime\ndate\n.')).toThrow('opcode');
  expect(() => read('})R.')).toThrow('calls something');
  expect(() => read('T\xff\xff\xff\xff')).toThrow('cut short');
});

test('damaged pickles fail in one way only', () => {
  const noise = seededBytes(6000, 1);
  let refused = 0;
  for (let at = 0; at < noise.length; at += 2) {
    const damaged = Buffer.from(UPDATES[at % 3]!);
    damaged[noise[at]!] = noise[at + 1]!;
    try {
      undeliveredRow(damaged);
    } catch (error) {
      expect(error).toBeInstanceOf(UnreadablePickle);
      refused++;
    }
  }
  expect(refused).toBeGreaterThan(100);
});

test("Swift's timestamps become versions", () => {
  expect(['0', '1700000000.1', '1700000000.00001_a'].map(versionOf)).toEqual([
    '',
    '1700000000.10000',
    '1700000000.00001_000000000000000a',
  ]);
  expect(versionsOf('1700000000.00000+186a0-1')).toEqual([
    '1700000000.00000',
    '1700000001.00000',
    '1700000000.99999',
  ]);
  expect(versionsOf('1700000000.00000_1+0+2')[1]).toBe('1700000000.00000_0000000000000001');
  expect(() => versionOf('soon')).toThrow(UnreadablePickle);
});

test('a small pickle cannot unfold into a huge value', () => {
  const text = `X\0\0\x10\0${'x'.repeat(2 ** 20)}`;
  for (const repeated of [
    `${text}q\0${'h\0'.repeat(20)}.`,
    `c_codecs\nencode\nq\0${text}\x85q\x01${'h\0h\x01R'.repeat(20)}.`,
  ])
    expect(() => unpickle(Buffer.from(repeated, 'latin1'))).toThrow('unfolds');

  let nested: Pickled = [];
  for (let depth = 0; depth < 100_000; depth++) nested = [nested];
  const start = ['o', '1700000000.00000', 0, 'text/plain', 'etag'];
  expect(() => rowOf([...start, nested, 0])).toThrow(UnreadablePickle);
  expect(() => rowOf([...start, 0, nested])).toThrow(UnreadablePickle);
  expect(() => rowOf([...start, 0, 'gold'])).toThrow(UnreadablePickle);
});
