import { parse } from 'acorn';
import { expect, it } from 'vitest';
import { bundle, describeInEspruino, inEspruino, rig } from '../../test/espruino/boards.ts';
import { findSizeFault } from './check.ts';
import { CODES, tokenise } from './tokenise.ts';

const TEXTS = new Map([...CODES].map(([text, code]) => [code, text]));

/** Back to text. A new line before a keyword lets JavaScript put the semicolon there again. */
function untokenise(bytes) {
  let source = '';
  for (let at = 0; at < bytes.length; at++) {
    const code = bytes.charCodeAt(at);
    const text = TEXTS.get(code);
    if (code === 0xd1) {
      const length = bytes.charCodeAt(++at);
      source += JSON.stringify(bytes.slice(at + 1, at + 1 + length));
      at += length;
    } else if (text)
      source += /^(if|var|for|while|return|throw|try)$/.test(text) ? `\n${text} ` : ` ${text} `;
    else source += bytes[at];
  }
  return source;
}

const treeOf = (source) =>
  JSON.stringify(parse(source, { ecmaVersion: 2020 }), (key, value) =>
    ['start', 'end', 'raw'].includes(key) ? undefined : value,
  );

it.each([
  ['if (a === b) c ?? d', '\xa3(a\x8bb)c\xd0d'],
  ['a = "if \\xff"', 'a=\xd1\x04if \xff'],
  ['a = /if|==/g', 'a=/if|==/g'],
  ['a(); if (b) c', 'a()\xa3(b)c'],
  ['a; b', 'a;b'],
  ['while (a); if (b) c', '\xa6(a);\xa3(b)c'],
  ['() => { if (a) return; if (b) c }', '()\xa2{\xa3(a)\xab;\xa3(b)c}'],
])('encodes %s', (source, bytes) => {
  expect(tokenise(source)).toBe(bytes);
});

it('leaves a string in quotes if one byte cannot give its length', () => {
  const source = `a="${'x'.repeat(256)}"`;
  expect(tokenise(source)).toBe(source);
});

it('refuses a template', () => {
  expect(() => tokenise('a = `if`')).toThrow('template');
});

it('makes the same program of the module, in the Storage that it may take', () => {
  const tokens = tokenise(bundle);
  expect(treeOf(untokenise(tokens))).toBe(treeOf(bundle));
  expect(findSizeFault(tokens)).toEqual([]);
});

describeInEspruino('the tokens', () => {
  it("are the interpreter's own", () => {
    const { run } = rig(inEspruino);
    const source = [...CODES.keys()].map((text) => `a ${text}`).join(' ');
    // The directive has the interpreter tokenise the body, which it does not parse until a call.
    const body = run(`E.toUint8Array((function () { "ram"; ${source} })["\\xFFcod"])`);
    expect(Buffer.from(body).toString('latin1')).toBe(
      [...CODES.values()].map((code) => `a${String.fromCharCode(code)}`).join(''),
    );
  });
});
