// Rewrites that make the module smaller and quicker, and that a general minifier does not make.
import { type NodePath, type PluginObj, types as t } from '@babel/core';
import { FIXED_NAMES } from './names.ts';

/** Writes each top-level constant that is named in capitals into the code, since it would take variables. */
export const inlineConstants: PluginObj = {
  visitor: {
    Program({ scope }) {
      for (const [name, binding] of Object.entries(scope.bindings)) {
        if (!/^[A-Z][A-Z\d_]+$/.test(name) || !binding.path.isVariableDeclarator()) continue;
        const value = binding.path.node.init as t.Expression;
        for (const use of binding.referencePaths) use.replaceWith(t.cloneNode(value));
        binding.path.remove();
      }
    },
  },
};

/** Gives each local variable a name of its own, so that it can move to any scope. */
export const uniqueNames = (): PluginObj => {
  let count = 0;
  return {
    visitor: {
      ObjectProperty({ node }) {
        node.shorthand = false;
      },
      Scopable({ scope, node }) {
        if (t.isProgram(node) || scope.block !== node) return;
        for (const name of Object.keys(scope.bindings)) scope.rename(name, `${name}$${++count}`);
      },
    },
  };
};

/** A block with `let` costs the interpreter a new scope at each pass. Names must be unique. */
export const plainDeclarations: PluginObj = {
  visitor: {
    VariableDeclaration(path) {
      if (path.node.kind === 'var') return;
      path.node.kind = 'var';
      // `var` would keep its value from the last pass of a loop.
      if (path.key === 'left' || !path.findParent((above) => above.isLoop())) return;
      for (const declarator of path.node.declarations) declarator.init ??= t.buildUndefinedNode();
    },
    FunctionDeclaration(path) {
      const { id, params, body } = path.node;
      const arrow = t.arrowFunctionExpression(params, body);
      path.replaceWith(t.variableDeclaration('var', [t.variableDeclarator(id as t.Identifier, arrow)]));
    },
  },
};

/** An alias costs two variables, so it has to save at least this many bytes. */
const WORTHWHILE_BYTES = 24;
/** An alias for a global saves time as well. */
const WORTHWHILE_FOR_GLOBAL = 8;
/** Functions that do not use `this`, and the other globals. An alias also spares the interpreter a slow search. */
const ALIASABLE =
  /^((E|Math)\.\w+|Object\.assign|String\.fromCharCode|(Int|Uint)\d+Array|getTime|setTimeout)$/;

/** Names each global and string that is used often, once, at the top of the module. */
export const aliasRepeats: PluginObj = {
  visitor: {
    Program(program) {
      const uses = new Map<string, { value: t.Expression; gain: number; paths: NodePath[] }>();
      function note(path: NodePath, value: t.Expression, text: string, gain: number): void {
        const found = uses.get(text) ?? { value, gain: -text.length - 4, paths: [] };
        uses.set(text, { ...found, gain: found.gain + gain, paths: [...found.paths, path] });
      }
      program.traverse({
        StringLiteral(path) {
          const text = JSON.stringify(path.node.value);
          note(path, path.node, text, text.length - 2);
        },
        UnaryExpression(path) {
          if (path.node.operator === 'void') note(path, path.node, 'void 0', 4);
        },
        Identifier(path) {
          const { name } = path.node;
          if (name === 'undefined') note(path, t.buildUndefinedNode(), 'void 0', 4);
          else if (path.isReferencedIdentifier() && ALIASABLE.test(name))
            note(path, t.identifier(name), name, name.length - 2);
        },
        MemberExpression(path) {
          const { object, property, computed } = path.node;
          if (computed || !t.isIdentifier(property)) return;
          const dotted = t.isIdentifier(object) ? `${object.name}.${property.name}` : '';
          if (ALIASABLE.test(dotted)) note(path, path.node, dotted, dotted.length - 2);
        },
      });
      const declarators: t.VariableDeclarator[] = [];
      for (const { value, gain, paths } of uses.values()) {
        if (gain < (t.isStringLiteral(value) ? WORTHWHILE_BYTES : WORTHWHILE_FOR_GLOBAL)) continue;
        const alias = program.scope.generateUidIdentifier('alias');
        declarators.push(t.variableDeclarator(alias, t.cloneNode(value)));
        for (const path of paths) path.replaceWith(t.cloneNode(alias));
      }
      if (declarators.length > 0) program.unshiftContainer('body', t.variableDeclaration('var', declarators));
      program.stop();
    },
  },
};

const LETTERS = [...'abcdefghijklmnopqrstuvwxyzABCDFGHIJKLMNOPQRSTUVWXYZ_$'];
/** Shortest first. `E` is the interpreter's, and a digit keeps a pair from being a keyword. Pins have capitals. */
const SHORT_NAMES = [
  ...LETTERS,
  ...[0, 1, 2, 3, 4].flatMap((digit) => LETTERS.slice(0, 26).map((letter) => letter + digit)),
];

/** Gives the shortest names to the most used of the module's own variables and properties. */
export const shortNames: PluginObj = {
  visitor: {
    Program(program) {
      const variables = Object.entries(program.scope.bindings).map(([name, binding]) => ({
        name,
        uses: binding.references + binding.constantViolations.length,
      }));
      variables.sort((a, b) => b.uses - a.uses);
      for (const [rank, { name }] of variables.entries()) program.scope.rename(name, SHORT_NAMES[rank]);

      const properties = new Map<string, t.Identifier[]>();
      t.traverseFast(program.node, (node) => {
        const named = t.isMemberExpression(node) || t.isObjectProperty(node) || t.isMethod(node);
        const key = named && !node.computed && ('key' in node ? node.key : node.property);
        if (!t.isIdentifier(key || null) || FIXED_NAMES.has((key as t.Identifier).name)) return;
        const { name } = key as t.Identifier;
        properties.set(name, [...(properties.get(name) ?? []), key as t.Identifier]);
      });
      for (const [rank, keys] of [...properties.values()].sort((a, b) => b.length - a.length).entries()) {
        for (const key of keys) key.name = SHORT_NAMES[rank];
      }
    },
  },
};
