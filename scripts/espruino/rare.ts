// A function costs five variables, and one for each parameter, for as long as it exists. Its text costs none.
import { type PluginObj, types as t, template } from '@babel/core';
import { declare, replace, type Site, usesOf } from './tree.ts';

const MAKER = 'makeRare';

const functionAround = ({ ancestors }: Site): t.Node | undefined =>
  ancestors.findLast(({ node }) => t.isFunction(node))?.node;

/** Makes the function anew at each use. If one function has all the uses, and has several, it makes it once. */
function makeAt(uses: Site[], name: string, making: t.Expression): void {
  const user = functionAround(uses[0]);
  if (uses.length > 1 && t.isFunctionDeclaration(user) && uses.every((use) => functionAround(use) === user)) {
    user.body.body.unshift(declare(name, making));
  } else for (const use of uses) replace(use, [t.cloneNode(making)]);
}

/**
 * Moves the top-level functions that `rare` names into one function, which returns the one that is asked for.
 * That has ended by the time its result is called, so the stack gets no deeper.
 */
export const makeOnDemand = (rare: Set<string>): PluginObj => ({
  visitor: {
    Program({ node: program }) {
      const declared = program.body.filter((node) => t.isFunctionDeclaration(node));
      const functions = declared.filter(({ id }) => rare.has(id?.name as string));
      if (functions.length === 0) return;
      const branches = functions.map((callee, index) => {
        const number = t.numericLiteral(index);
        makeAt(
          usesOf(program, callee),
          callee.id?.name as string,
          t.callExpression(t.identifier(MAKER), [number]),
        );
        const made = t.arrowFunctionExpression(callee.params, callee.body);
        return template.statement.ast`if (wanted === ${number}) return ${made}`;
      });
      program.body = program.body.filter((node) => !functions.includes(node as never));
      program.body.unshift(template.statement.ast`function ${MAKER}(wanted) { ${branches} }`);
    },
  },
});
