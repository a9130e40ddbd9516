// A function costs about seven variables while the module is loaded, and a call hundreds of bytes of stack.
import { type PluginObj, types as t } from '@babel/core';
import { inlineExpression, inlineStatements } from './inline-call.ts';
import { assignedVariables, findAll, keyOf, parentOf, type Site, usesOf } from './tree.ts';

/** A copy whose local variables, which `uniqueNames` has given a `$`, are its own. */
function copyOf(callee: t.FunctionDeclaration, suffix: string): t.FunctionDeclaration {
  const copy = t.cloneNode(callee);
  for (const { node } of findAll(copy, t.isIdentifier)) if (node.name.includes('$')) node.name += suffix;
  return copy;
}

/** Inlines the first of `uses`. Returns false, having changed nothing, unless that is a call which allows it. */
function inlineFirst(program: t.Program, callee: t.FunctionDeclaration, uses: Site[]): boolean {
  const [use] = uses;
  if (keyOf(use) !== 'callee' || use.ancestors.some(({ node }) => node === callee)) return false;
  const call = parentOf(use) as Site<t.CallExpression>;
  const copy = copyOf(callee, `$${uses.length}`);
  const params = copy.params.map((param) => (param as t.Identifier).name);
  const expansion = {
    params,
    args: params.map((_, at) => (call.node.arguments[at] as t.Expression) ?? t.identifier('undefined')),
    body: copy.body,
    assigned: new Set([...assignedVariables(program), ...assignedVariables(copy)]),
    spareName: `${callee.id?.name}$result$${uses.length}`,
  };
  return inlineExpression(call, expansion) || inlineStatements(call, expansion);
}

/**
 * Dissolves into its caller each top-level function that has only one, unless `keep` names it. Those that `always`
 * names are copied into every caller.
 */
export const inlineFunctions = (keep: Set<string>, always: Set<string>): PluginObj => ({
  visitor: {
    Program({ node: program }) {
      for (const callee of program.body.filter((node) => t.isFunctionDeclaration(node))) {
        const name = (callee.id as t.Identifier).name;
        let uses = usesOf(program, callee);
        if (keep.has(name) || (uses.length > 1 && !always.has(name))) continue;
        // Each copy changes the tree, so the other uses are looked up again.
        while (uses.length > 0 && inlineFirst(program, callee, uses)) uses = usesOf(program, callee);
        if (uses.length === 0) program.body.splice(program.body.indexOf(callee), 1);
        else if (always.has(name))
          throw new Error(`${name} is marked @inline, but a use of it cannot be inlined`);
      }
    },
  },
});
