// Helpers for a syntax tree in which no two variables share a name.
import { types as t } from '@babel/core';

/** A node, and the way to it from the root. */
export interface Site<T extends t.Node = t.Node> {
  node: T;
  ancestors: t.TraversalAncestors;
}

export function findAll<T extends t.Node>(root: t.Node, wanted: (node: t.Node) => node is T): Site<T>[];
export function findAll(root: t.Node, wanted: (node: t.Node) => boolean): Site[];
export function findAll(root: t.Node, wanted: (node: t.Node) => boolean): Site[] {
  const sites: Site[] = [];
  t.traverse(root, (node, ancestors) => {
    if (wanted(node)) sites.push({ node, ancestors: [...ancestors] });
  });
  return sites;
}

export function contains(root: t.Node, wanted: (node: t.Node) => boolean): boolean {
  return findAll(root, wanted).length > 0;
}

export function parentOf({ ancestors }: Site): Site {
  return { node: ancestors[ancestors.length - 1].node, ancestors: ancestors.slice(0, -1) };
}

export function keyOf({ ancestors }: Site): string {
  return ancestors[ancestors.length - 1].key;
}

/** Several statements where one stood become a block, unless that place is a list. */
export function replace({ node, ancestors }: Site, replacements: t.Node[]): void {
  const { node: parent, key } = ancestors[ancestors.length - 1];
  const slots = parent as unknown as Record<string, t.Node | t.Node[]>;
  const slot = slots[key];
  if (Array.isArray(slot)) slot.splice(slot.indexOf(node), 1, ...replacements);
  else slots[key] = t.isStatement(node) ? t.blockStatement(replacements as t.Statement[]) : replacements[0];
}

/** True for an identifier that names a variable, and false for one that names a property. */
export function isVariable(site: Site): boolean {
  const { node } = parentOf(site);
  return !['property', 'key'].includes(keyOf(site)) || (node as t.MemberExpression).computed;
}

export function usesOf(program: t.Program, callee: t.FunctionDeclaration): Site[] {
  return findAll(program, (node) => t.isIdentifier(node, { name: callee.id?.name })).filter(
    (site) => isVariable(site) && site.node !== callee.id,
  );
}

export function substitute(root: t.Node, values: Map<string, t.Expression>): void {
  for (const site of findAll(root, t.isIdentifier)) {
    const value = values.get(site.node.name);
    if (value && isVariable(site)) replace(site, [t.cloneNode(value)]);
  }
}

export function assignedVariables(root: t.Node): Set<string> {
  const names = new Set<string>();
  t.traverseFast(root, (node) => {
    const target = t.isAssignmentExpression(node) ? node.left : t.isUpdateExpression(node) && node.argument;
    if (target && t.isIdentifier(target)) names.add(target.name);
  });
  return names;
}

export function declare(name: string, value?: t.Expression): t.Statement {
  return t.variableDeclaration('let', [t.variableDeclarator(t.identifier(name), value)]);
}
