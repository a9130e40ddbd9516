// Espruino's own compact form of source text, which it runs as it is. Each keyword and operator is one byte.
import { type Node, parse, type Token, tokTypes } from 'acorn';
import { simple } from 'acorn-walk';

// The numbers are those of `LEX_TYPES` in the interpreter's jslex.h, which promises never to change them.
const FIRST_TOKEN = 0x8a;
const TOKENS_IN_ORDER = `== === != !== <= << <<= >= >> >>> >>= >>>= += -= ++ -- *= /= %= &= && |= || ^= =>
  if else do while for break continue function return var let const this throw try catch finally
  true false null undefined new in instanceof switch case default delete typeof void debugger
  class extends super static of`.split(/\s+/);
const NULLISH = 0xd0;

export const CODES = new Map(TOKENS_IN_ORDER.map((text, at) => [text, FIRST_TOKEN + at])).set('??', NULLISH);
/** These cannot go on with an expression, so the interpreter needs no semicolon between one and them. */
const STARTS_STATEMENT = /^(if|var|for|while|return|throw|try)$/;

/** Where the statements that end in an expression end. */
function statementEnds(program: Node): Set<number> {
  const ends = new Set<number>();
  const note = ({ end }: Node): unknown => ends.add(end);
  simple(program, {
    ExpressionStatement: note,
    VariableDeclaration: note,
    ReturnStatement: (node) => node.argument && note(node),
  });
  return ends;
}

/**
 * Returns a string of bytes, for ASCII source. Strings and numbers stay as text: the interpreter has raw forms for
 * them too, but crashes on a raw string if it has no variable left.
 */
export function tokenise(source: string): string {
  const tokens: Token[] = [];
  const ends = statementEnds(parse(source, { ecmaVersion: 2020, onToken: tokens }));
  const texts = tokens.map(({ start, end }) => source.slice(start, end));
  const encoded = tokens.map(({ type, start, end }, at) => {
    if (type === tokTypes.backQuote) throw new Error('A template cannot be tokenised: join strings with +');
    if (type === tokTypes.semi && ends.has(end) && STARTS_STATEMENT.test(texts[at + 1])) return '';
    const code = CODES.get(texts[at]);
    if (code) return String.fromCharCode(code);
    // A space between two pieces of text may be all that parts them, as in `a- -1`.
    const isSpaced = at > 0 && tokens[at - 1].end < start && !CODES.has(texts[at - 1]);
    return isSpaced ? ` ${texts[at]}` : texts[at];
  });
  return encoded.join('');
}
