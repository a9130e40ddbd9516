import { parse } from 'acorn';
import { expect, it } from 'vitest';
import { compile } from './bundle.ts';

/** Runs a module's `connect(log)`, and returns what it logged and gave. */
function outcome(connect) {
  const logged = [];
  const log = (value) => {
    logged.push(value);
    return value;
  };
  return { result: connect(log), logged };
}

const MARKS = { inline: new Set(['copied']), noinline: new Set(['kept']), rare: new Set(['rare', 'rarer']) };

async function compiled(source) {
  const code = await compile(`${source}; exports.connect = connect;`, MARKS);
  const exports = {};
  Function('exports', code)(exports);
  return { code, connect: exports.connect };
}

// Each has the count of functions that must be left.
const PROGRAMS = {
  'a variable of the same name': [
    1,
    'function f(x) { const y = log0(x); return y + 1 } let log0; function connect(log) { log0 = log; const y = 5; return f(2) + y }',
  ],
  'early returns': [
    1,
    `function f(x, log) { if (x < 1) return 'low'; log(x); if (x > 1) return 'high'; log('between') }
     function connect(log) { for (let i = 0; i < 3; i++) { const kind = f(i, log); log(kind) } }`,
  ],
  'a return in a loop, in a tail call': [
    1,
    `function f(log) { for (let i = 0; i < 3; i++) if (log(i) === 7) return i }
     function connect(log) { if (log(true)) return f(log); log('never') }`,
  ],
  'a return in a loop, with more to do after the call': [
    2,
    `function f(log) { for (let i = 0; ; i++) if (log(i) === 2) return } function connect(log) { f(log); log('after') }`,
  ],
  'a parameter that is assigned to': [
    1,
    'function f(x, log) { x++; log(x) } function connect(log) { const x = log(1); f(x, log); return x }',
  ],
  'an argument with an effect, used twice': [
    1,
    'function f(x) { return x + x } function connect(log) { return f(log(1)) }',
  ],
  'an argument that a call changes before it is used': [
    2,
    `let n = 1; function kept() { return n++ } function f(x) { return kept() + x }
     function connect(log) { return f(n) }`,
  ],
  'a new object, used twice': [1, 'function f(x) { return x === x } function connect(log) { return f({}) }'],
  'arguments in their order': [
    1,
    'function f(x, y) { return y - x } function connect(log) { return f(log(1), log(2)) }',
  ],
  'an effect ahead of the call': [
    2,
    'function f(log) { log(2); return 2 } function connect(log) { return log(1) + f(log) }',
  ],
  'a call that may not happen': [
    2,
    'function f(log) { log(2); return 2 } function connect(log) { return log(0) && f(log) }',
  ],
  "a call in a loop's test": [
    2,
    'function f(i, log) { log(i); return i < 2 } function connect(log) { let i = 0; while (f(i, log)) i++ }',
  ],
  recursion: [
    2,
    'function f(n) { if (!n) return 0; return f(n - 1) + n } function connect(log) { return f(log(3)) }',
  ],
  'a function that is marked to be kept': [
    2,
    'function kept(log) { log(1) } function connect(log) { kept(log) }',
  ],
  'a function that is marked to be copied into its callers': [
    1,
    `function copied(x, log) { const twice = 2 * log(x); if (twice > 2) return 'high'; return twice }
     function connect(log) { const first = copied(1, log); const second = copied(log(2), log); return [first, second] }`,
  ],
  'two copies in one statement': [
    1,
    `function copied(x) { if (x) return 'set'; return 'unset' }
     function connect(log) { return Array.of(copied(1), copied(0), log(2)) }`,
  ],
  'a variable in a loop that starts unset': [
    1,
    'function connect(log) { for (let i = 0; i < 2; i++) { let x; log(x); x = i } }',
  ],
  'one name in nested blocks': [
    1,
    'function connect(log) { const x = log(1); if (x) { const x = log(2); log(x) } return x }',
  ],
  'constants, and names that are used often': [
    1,
    `const LIMIT = 3; function connect(log) { ${'log(Math.min(LIMIT, "some text".length));'.repeat(12)} }`,
  ],
};

it.each(Object.entries(PROGRAMS))('keeps the meaning of %s', async (_, [functions, source]) => {
  const { code, connect } = await compiled(source);
  expect(outcome(connect)).toEqual(outcome(Function(`${source}; return connect`)()));
  expect(code.match(/=>/g)).toHaveLength(functions);
});

it('refuses to copy a function into a call that may not happen', async () => {
  const source =
    'function copied(log) { log(1); log(2) } function connect(log) { copied(log); log(0) && copied(log) }';
  await expect(compiled(source)).rejects.toThrow('copied is marked @inline');
});

const RARE_PROGRAMS = {
  'rare functions that call each other, and one that is passed on': `
    let total = 0;
    function rare(wanted) { total += wanted; return rarer(total) }
    function rarer(x) { return x * 2 }
    function connect(log) { log(rare(2)); return [3, 4].map(rarer) }`,
  'a rare function that one function uses often': `
    function rare(x, log) { return log(x) + 1 }
    function connect(log) { let sum = rare(1, log); while (sum < 9) sum += rare(sum, log); return sum }`,
  'a rare function that calls itself': `
    function rare(n) { return n < 2 ? n : rare(n - 1) + rare(n - 2) }
    function connect(log) { return rare(log(7)) }`,
};

it.each(Object.entries(RARE_PROGRAMS))('keeps the meaning of %s', async (_, source) => {
  const { code, connect } = await compiled(source);
  expect(outcome(connect)).toEqual(outcome(Function(`${source}; return connect`)()));
  // Only `connect` and the function that makes the others exist once the module has loaded.
  const declared = parse(code, { ecmaVersion: 2020 }).body.flatMap(({ declarations = [] }) => declarations);
  expect(declared.filter(({ init }) => init?.type === 'ArrowFunctionExpression')).toHaveLength(2);
});

it('shortens its own properties, and keeps the names of the API', async () => {
  const { code, connect } = await compiled(
    'function connect() { const state = { ownName: 4 }; return { bytesRead: state.ownName } }',
  );
  expect(code).not.toContain('ownName');
  expect(connect()).toEqual({ bytesRead: 4 });
});
