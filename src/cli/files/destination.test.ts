import { join } from 'node:path';
import { expect, it } from 'vitest';
import { pathWithin } from './destination.ts';

it.each(['', '.', '..', '../../a', 'a/b', '/a', 'a\\b', 'a\0'])('refuses %j on any host', (name) => {
  expect(() => pathWithin('out', name, 'linux')).toThrow(/not safe/);
});

it.each(['C:a', 'a:stream', 'NUL', 'con.txt', 'COM1 .log', '.. ', 'a.'])(
  'refuses %j on Windows only',
  (name) => {
    expect(() => pathWithin('out', name, 'win32')).toThrow(/not safe/);
    expect(pathWithin('out', name, 'linux')).toBe(join('out', name));
  },
);

it.each(['..a', 'console.txt', 'com10', '.hidden'])('takes %j on Windows too', (name) => {
  expect(pathWithin('out', name, 'win32')).toBe(join('out', name));
});
