// What Espruino 2v29 cannot run, or runs wrongly with no error, as far as syntax shows it.
import { type NodePath, types as t } from '@babel/core';
import { INHERITED_BY_ALL } from './names.ts';

type Trap = (path: NodePath) => unknown;

const GLOBALS =
  'undefined arguments exports Date Error JSON Math Object String Int8Array Uint8Array Uint16Array Uint32Array Infinity E process getTime setTimeout'.split(
    ' ',
  );
const ABSENT_STATICS = /^(Math\.(imul|clz32|trunc|log2)|Uint8Array\.from|Object\.(freeze|is)|Date\.UTC)$/;
const ABSENT_METHODS = /^(copyWithin|flat|at|trimEnd|codePointAt|localeCompare|normalize|finally)$/;
const ABSENT_FROM_ARRAYS = /^(lastIndexOf|keys|entries)$/;
const LONGEST_NAME = 63;

const nameOf = (node?: t.Node | null): string => (t.isIdentifier(node) ? node.name : '');
const propertyOf = (node: t.Node): string =>
  t.isMemberExpression(node) && !node.computed ? nameOf(node.property) : '';
const dotted = (node: t.Node): string =>
  t.isMemberExpression(node) ? `${nameOf(node.object)}.${propertyOf(node)}` : '';
const isWide = (text: string): boolean => [...text].some((letter) => letter > '\xff');

/** A variable's first value, or else the expression itself. */
function originOf(path: NodePath, node: t.Node): t.Node {
  const declaration = path.scope.getBinding(nameOf(node))?.path.node;
  return (t.isVariableDeclarator(declaration) && declaration.init) || node;
}

function isTypedArray(path: NodePath, node: t.Node): boolean {
  const origin = originOf(path, node);
  if (t.isNewExpression(origin)) return /^(\w+\dArray|ArrayBuffer)$/.test(nameOf(origin.callee));
  return t.isCallExpression(origin) && propertyOf(origin.callee) === 'subarray';
}

function callsOwnCode(root: t.Node): boolean {
  let found = false;
  t.traverseFast(root, (node) => {
    found ||= t.isCallExpression(node) && !/^(Math|String)\./.test(dotted(node.callee));
  });
  return found;
}

function isUsedBeforeDeclared(path: NodePath): boolean {
  if (!path.isReferencedIdentifier() && !(path.key === 'left' && t.isIdentifier(path.node))) return false;
  const binding = path.scope.getBinding(nameOf(path.node));
  if (!binding || binding.kind === 'param') return false;
  const runsInOrder = path.getFunctionParent() === binding.path.getFunctionParent();
  return runsInOrder && (path.node.start as number) < (binding.identifier.start as number);
}

function capturesLoopVariable(path: NodePath): boolean {
  const binding = path.isReferencedIdentifier() && path.scope.getBinding(nameOf(path.node));
  if (!binding || !t.isFor(binding.scope.block)) return false;
  return path.getFunctionParent() !== binding.path.getFunctionParent();
}

function hasGrandparent(path: NodePath): boolean {
  const base = (path.findParent((above) => above.isClass())?.node as t.Class | undefined)?.superClass;
  const declaration = path.scope.getBinding(nameOf(base))?.path.node;
  const parent = t.isVariableDeclarator(declaration) ? declaration.init : declaration;
  return t.isClass(parent) && !!parent.superClass;
}

/** Each gives a wrong result and no error. */
const SILENT: Record<string, Trap> = {
  'finally loses exceptions': ({ node }) => t.isTryStatement(node) && node.finalizer,
  'Math.pow is inexact': ({ node }) => dotted(node) === 'Math.pow',
  'typed arrays are compared by content': (path) => {
    const { node } = path;
    if (t.isBinaryExpression(node) && /^[=!]==?$/.test(node.operator)) {
      return isTypedArray(path, node.left) || isTypedArray(path, node.right);
    }
    if (!t.isCallExpression(node) || !/^(indexOf|includes)$/.test(propertyOf(node.callee))) return false;
    return node.arguments.some((argument) => isTypedArray(path, argument));
  },
  'a view of length 0 takes the rest of its buffer': (path) =>
    t.isNewExpression(path.node) &&
    isTypedArray(path, path.node) &&
    path.node.arguments.length > 2 &&
    !t.isLogicalExpression(path.node.arguments[2], { operator: '||' }),
  'slice of a typed array is a plain array': (path) =>
    propertyOf(path.node) === 'slice' && isTypedArray(path, (path.node as t.MemberExpression).object),
  'closures share one loop variable': capturesLoopVariable,
  'instances share the value of a class field': ({ node }) => t.isClassProperty(node),
  'a compound assignment reads its property after the call': ({ node }) =>
    t.isAssignmentExpression(node) &&
    node.operator !== '=' &&
    t.isMemberExpression(node.left) &&
    callsOwnCode(node.right),
  'nothing is hoisted': isUsedBeforeDeclared,
  'let directly in a case overwrites the outer name': ({ node, parent }) =>
    t.isVariableDeclaration(node) && node.kind !== 'var' && t.isSwitchCase(parent),
  'this in a template in an arrow is lost': (path) =>
    path.isThisExpression() &&
    path.getFunctionParent()?.isArrowFunctionExpression() &&
    path.findParent((above) => above.isTemplateLiteral() || above.isFunction())?.isTemplateLiteral(),
  'a character above 255 is cut to a byte': ({ node }) =>
    (t.isStringLiteral(node) && isWide(node.value)) ||
    (t.isTemplateElement(node) && isWide(node.value.cooked ?? '')) ||
    (t.isCallExpression(node) &&
      dotted(node.callee) === 'String.fromCharCode' &&
      node.arguments.some((code) => t.isNumericLiteral(code) && code.value > 255)),
  'a search for several characters matches their start at the end of a string': ({ node }) => {
    if (!t.isCallExpression(node) || !/^(indexOf|includes)$/.test(propertyOf(node.callee))) return false;
    const [wanted] = node.arguments;
    if (t.isStringLiteral(wanted)) return wanted.value.length > 1;
    return t.isTemplateLiteral(wanted) || t.isBinaryExpression(wanted, { operator: '+' });
  },
  'much of RegExp never matches': ({ node }) =>
    t.isRegExpLiteral(node) && /[?{]/.test(node.pattern.replace(/\\.|\[(\\.|[^\]])*\]/g, '')),
  'a class in a RegExp cannot hold an escaped bracket or dash': ({ node }) =>
    t.isRegExpLiteral(node) && /\\[\]-]/.test(node.pattern),
  'arguments.length counts declared parameters': ({ node }) => dotted(node) === 'arguments.length',
  'for..in lists methods': ({ node }) => t.isForInStatement(node),
  'defineProperty ignores attributes': ({ node }) => dotted(node).startsWith('Object.definePropert'),
  'Date.now has a fraction': ({ node, parentPath }) =>
    dotted(node) === 'Date.now' &&
    !(t.isCallExpression(parentPath?.parent) && dotted(parentPath.parent.callee) === 'Math.floor'),
  'long names collide': ({ node }) => nameOf(node).length > LONGEST_NAME,
  '"use strict" does nothing': ({ node }) => t.isDirectiveLiteral(node, { value: 'use strict' }),
  'a subclass of Error is no Error': ({ node }) =>
    t.isClass(node) && nameOf(node.superClass).endsWith('Error'),
  'every object has a method of this name': ({ node }) => INHERITED_BY_ALL.includes(propertyOf(node)),
};

/** Each throws, but only once the function that holds it is called. */
const UNSUPPORTED: Record<string, Trap> = {
  'a generator': ({ node }) => t.isFunction(node) && node.generator,
  'an async function': ({ node }) => t.isFunction(node) && node.async,
  destructuring: ({ node }) => t.isArrayPattern(node) || t.isObjectPattern(node),
  'spread or rest': ({ node }) => t.isSpreadElement(node) || t.isRestElement(node),
  'a default value': ({ node }) => t.isAssignmentPattern(node),
  'a computed key': ({ node }) =>
    (t.isProperty(node) || t.isMethod(node)) && 'computed' in node && node.computed,
  'a label': ({ node }) => t.isLabeledStatement(node),
  'optional chaining': ({ node }) => t.isOptionalMemberExpression(node) || t.isOptionalCallExpression(node),
  'an operator that Espruino lacks': ({ node }) =>
    'operator' in node && /^(\*\*=?|\?\?=|\|\|=|&&=)$/.test(node.operator),
  'new.target': ({ node }) => t.isMetaProperty(node),
  'a private name': ({ node }) => t.isPrivateName(node),
  'a BigInt': ({ node }) => t.isBigIntLiteral(node),
  'extends with an expression': ({ node }) => t.isClass(node) && node.superClass && !nameOf(node.superClass),
  'a method named delete': ({ node }) => t.isClassMethod(node) && nameOf(node.key) === 'delete',
  'a variable named of': (path) => nameOf(path.node) === 'of' && path.isBindingIdentifier(),
  'a case after default': ({ node }) =>
    t.isSwitchStatement(node) && node.cases.slice(0, -1).some(({ test }) => !test),
  'a hole in an array': ({ node }) => t.isArrayExpression(node) && node.elements.includes(null),
  'a static member, which is not inherited': ({ node }) => 'static' in node && node.static,
  'a class expression that uses its own name': ({ node, scope }) =>
    t.isClassExpression(node) && scope.getOwnBinding(nameOf(node.id))?.referenced,
  'super through three levels': (path) => path.isSuper() && path.key === 'object' && hasGrandparent(path),
  'an assignment to length': ({ node }) =>
    t.isAssignmentExpression(node) && propertyOf(node.left) === 'length',
  'a global that is not known to be sound': (path) =>
    path.isReferencedIdentifier() &&
    !path.scope.getBinding(nameOf(path.node)) &&
    !GLOBALS.includes(nameOf(path.node)),
  'a built-in that Espruino lacks': (path) =>
    ABSENT_STATICS.test(dotted(path.node)) ||
    ABSENT_METHODS.test(propertyOf(path.node)) ||
    (ABSENT_FROM_ARRAYS.test(propertyOf(path.node)) &&
      t.isArrayExpression(originOf(path, (path.node as t.MemberExpression).object))),
};

export const TRAPS: Record<string, Trap> = { ...SILENT, ...UNSUPPORTED };
