import { parse } from 'acorn';
import { expect, it } from 'vitest';
import { bundle, describeInEspruino, inEspruino, rig } from '../../test/espruino/boards.ts';
import { findSizeFault } from './check.ts';
import { CODES, tokenise } from './tokenise.ts';

const TEXTS = new Map([...CODES].map(([text, code]) => [code, text]));

/** Back to text. A new line before a keyword lets JavaScript put the semicolon there again. */
function untokenise(bytes) {
  return bytes.replace(/[\x80-\xff]/g, (byte) => {
    const text = TEXTS.get(byte.charCodeAt(0));
    return /^(if|var|for|while|return|throw|try)$/.test(text) ? `\n${text} ` : ` ${text} `;
  });
}

const treeOf = (source) =>
  JSON.stringify(parse(source, { ecmaVersion: 2020 }), (key, value) =>
    ['start', 'end'].includes(key) ? undefined : value,
  );

it.each([
  ['if(a===b)c??d', '\xa3(a\x8bb)c\xd0d'],
  ['var a=typeof b', '\xaca=\xbfb'],
  ['a="if =="', 'a="if =="'],
  ['a=/if|==/g', 'a=/if|==/g'],
  ['a- -1+ +b', 'a- -1+ +b'],
  ['a={get size(){}}', 'a={get size(){}}'],
  ['a();if(b)c', 'a()\xa3(b)c'],
  ['a;b', 'a;b'],
  ['while(a);if(b)c', '\xa6(a);\xa3(b)c'],
  ['()=>{if(a)return;if(b)c}', '()\xa2{\xa3(a)\xab;\xa3(b)c}'],
])('encodes %s', (source, bytes) => {
  expect(tokenise(source)).toBe(bytes);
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
