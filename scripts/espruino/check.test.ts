import { expect, it } from 'vitest';
import { findSizeFault, findTraps, MAX_BYTES } from './check.ts';
import { TRAPS } from './traps.ts';

const DECLARED = 'let a, b, f;';
const BYTES = 'let bytes = new Uint8Array(4);';

// For each trap: code that falls into it.
const SAMPLES = {
  'finally loses exceptions': ['try { f() } finally { f() }'],
  'Math.pow is inexact': ['Math.pow(2, 12)'],
  'typed arrays are compared by content': [
    `${BYTES} bytes === a`,
    'a != b.subarray(1)',
    `${BYTES} a.indexOf(bytes)`,
  ],
  'a view of length 0 takes the rest of its buffer': ['new Uint8Array(a, 4, b)'],
  'slice of a typed array is a plain array': [`${BYTES} bytes.slice(1)`, 'a.subarray(1).slice()'],
  'closures share one loop variable': [
    'for (let i = 0; i < 2; i++) f(() => i)',
    'for (let x of a) f(() => x)',
  ],
  'instances share the value of a class field': ['class A { x = [] }', 'class A { x }'],
  'a compound assignment reads its property after the call': ['a.x += f()', 'a.x |= 1 + b.next()'],
  'nothing is hoisted': ['g(); function g() {}', 'function g() { x = 1; var x }'],
  'let directly in a case overwrites the outer name': ['switch (a) { case 1: let b = 2 }'],
  'this in a template in an arrow is lost': ['f(() => `$' + '{this.x}`)'],
  'a character above 255 is cut to a byte': ['a = "\\u0416"', 'a = `Ж`', 'String.fromCharCode(1046)'],
  'a search for several characters matches their start at the end of a string': [
    'a.includes("rw")',
    'a.indexOf(" " + b)',
  ],
  'much of RegExp never matches': ['/a?/.test(a)'],
  'a class in a RegExp cannot hold an escaped bracket or dash': ['/[a\\]]/.test(a)', '/[\\-.-:]/.test(a)'],
  'arguments.length counts declared parameters': ['function g(x) { return arguments.length }'],
  'for..in lists methods': ['for (a in b) f()'],
  'defineProperty ignores attributes': ['Object.defineProperty(a, "x", b)'],
  'Date.now has a fraction': ['a = Date.now()', 'f(Date.now)'],
  'long names collide': [`a.${'x'.repeat(69)}`],
  '"use strict" does nothing': ['function g() { "use strict" }'],
  'a subclass of Error is no Error': ['class A extends Error {}'],
  'every object has a method of this name': ['if (a.on) f()'],
  'a generator': ['function* g() {}', 'class A { *g() {} }'],
  'an async function': ['f(async () => {})'],
  destructuring: ['let { x } = a', '[a, b] = f()'],
  'spread or rest': ['f(...a)', 'function g(...x) {}', 'b = { ...a }'],
  'a default value': ['function g(x = 1) {}'],
  'a computed key': ['b = { [a]: 1 }', 'class A { [a]() {} }'],
  'a label': ['outer: for (;;) break outer'],
  'optional chaining': ['a?.x', 'f?.()'],
  'an operator that Espruino lacks': ['2 ** a', 'a ??= 1', 'a ||= 1', 'a &&= 1'],
  'new.target': ['function g() { f(new.target) }'],
  'a private name': ['class A { #x() {} }'],
  'a BigInt': ['a = 1n'],
  'extends with an expression': ['class A extends a.B {}'],
  'a method named delete': ['class A { delete() {} }'],
  'a variable named of': ['let of', 'function g(of) {}'],
  'a case after default': ['switch (a) { default: f(); case 1: f() }'],
  'a hole in an array': ['a = [1, , 2]'],
  'a static member, which is not inherited': ['class A { static g() {} }'],
  'a class expression that uses its own name': ['a = class A { g() { return A } }'],
  'super through three levels': ['class A {} class B extends A {} class C extends B { g() { super.g() } }'],
  'an assignment to length': ['a.length = 0'],
  'a global that is not known to be sound': [
    ...['Map', 'Set', 'Symbol', 'DataView', 'TypeError', 'RangeError', 'RegExp'].map(
      (name) => `new ${name}()`,
    ),
    'Number.isInteger(a)',
    'Buffer.from(a)',
  ],
  'a built-in that Espruino lacks': ['Math.clz32(a)', 'Date.UTC(a)', 'a.at(-1)', '[1].lastIndexOf(1)'],
};

it('has a sample of every trap', () => {
  expect(Object.keys(SAMPLES)).toEqual(Object.keys(TRAPS));
});

it.each(Object.entries(SAMPLES))('rejects: %s', (trap, samples) => {
  for (const sample of samples)
    expect(findTraps(DECLARED + sample).join('\n'), sample).toContain(`${trap}: `);
});

it.each([
  'try { f() } catch (error) { f(); throw error }',
  'for (let i = 0; i < 2; i++) { const x = i; f(() => x) }',
  'switch (a) { case 1: { let b = 2 } default: f() }',
  '/[?{]+$/.test(a); new Uint8Array(a, 4, b || 1)',
  'a.x += Math.min(a.y, 1); b += f()',
  'function g() { h() } function h() {} g()',
  'class A { g() {} } class B extends A { g() { super.g() } }',
  'a = Math.floor(Date.now()) ?? "\\xff".lastIndexOf(b)',
])('accepts the safe form %s', (sample) => {
  expect(findTraps(DECLARED + sample)).toEqual([]);
});

it('rejects one byte over the size limit', () => {
  expect(MAX_BYTES).toBe(22_000);
  expect(findSizeFault(' '.repeat(22_000))).toEqual([]);
  expect(findSizeFault(' '.repeat(22_001))).toEqual(['too large: 22001 bytes, and the limit is 22000']);
});
