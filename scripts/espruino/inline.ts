// A function costs about nine variables while the module is loaded, and a call hundreds of bytes of stack.
import { type PluginObj, types as t } from '@babel/core';
import { inlineExpression, inlineStatements } from './inline-call.ts';
import { assignedVariables, findAll, isVariable, keyOf, parentOf, type Site } from './tree.ts';

/** The call of `callee`, if that is the only use of its name. */
function onlyCall(program: t.Program, callee: t.FunctionDeclaration): Site<t.CallExpression> | undefined {
  const uses = findAll(program, (node) => t.isIdentifier(node, { name: callee.id?.name })).filter(
    (site) => isVariable(site) && site.node !== callee.id,
  );
  if (uses.length !== 1 || keyOf(uses[0]) !== 'callee') return undefined;
  const isRecursive = uses[0].ancestors.some(({ node }) => node === callee);
  return isRecursive ? undefined : (parentOf(uses[0]) as Site<t.CallExpression>);
}

/** Dissolves each top-level function that has one caller into that caller, unless it is named in `keep`. */
export const inlineFunctions = (keep: Set<string>): PluginObj => ({
  visitor: {
    Program({ node: program }) {
      const assigned = assignedVariables(program);
      for (const callee of program.body.filter((node) => t.isFunctionDeclaration(node))) {
        const name = (callee.id as t.Identifier).name;
        const call = keep.has(name) ? undefined : onlyCall(program, callee);
        if (!call) continue;
        const params = callee.params.map((param) => (param as t.Identifier).name);
        const args = params.map(
          (_, at) => (call.node.arguments[at] as t.Expression) ?? t.identifier('undefined'),
        );
        const expansion = {
          params,
          args,
          body: t.cloneNode(callee.body),
          assigned,
          spareName: `${name}$result`,
        };
        if (inlineExpression(call, expansion) || inlineStatements(call, expansion)) {
          program.body.splice(program.body.indexOf(callee), 1);
        }
      }
    },
  },
});
