// Replaces one call with the body of its function, where that changes no order of evaluation.
import { types as t } from '@babel/core';
import { contains, declare, findAll, keyOf, parentOf, replace, type Site, substitute } from './tree.ts';

/** A function's parameters and a copy of its body, with what one call passes. */
export interface Expansion {
  params: string[];
  args: t.Expression[];
  body: t.BlockStatement;
  /** The variables of the whole program that are ever assigned to. */
  assigned: Set<string>;
  /** A name that nothing has. */
  spareName: string;
}

const isAtom = (node: t.Node): boolean =>
  t.isIdentifier(node) || t.isThisExpression(node) || (t.isLiteral(node) && !t.isTemplateLiteral(node));

const isUnchanging = (node: t.Node, assigned: Set<string>): boolean =>
  isAtom(node) && !(t.isIdentifier(node) && assigned.has(node.name));

const hasEffect = (root: t.Node): boolean =>
  contains(root, (node) => /^(Call|New|Assignment|Update)Expression$/.test(node.type));

function returnsIn(root: t.Node): Site[] {
  return findAll(root, t.isReturnStatement).filter(({ ancestors }) =>
    ancestors.every(({ node }) => !t.isFunction(node)),
  );
}

/** For a body that is one `return`: puts its expression in place of the call. */
export function inlineExpression(call: Site, { params, args, body, assigned }: Expansion): boolean {
  const [only] = body.body;
  if (!t.isReturnStatement(only) || !only.argument || contains(body, t.isFunction)) return false;
  const makesObject = (arg: t.Expression): boolean =>
    contains(arg, (node) => t.isObjectExpression(node) || t.isArrayExpression(node));
  const canMove = (arg: t.Expression): boolean =>
    isUnchanging(arg, assigned) || !(hasEffect(arg) || hasEffect(body) || makesObject(arg));
  if (!args.every(canMove) || params.some((name) => assigned.has(name))) return false;
  substitute(body, new Map(params.map((name, index) => [name, args[index]])));
  replace(call, [only.argument]);
  return true;
}

/** The statement that always evaluates `site`, and does so before anything that a call could change. */
function statementLedBy(site: Site): Site | undefined {
  const parent = parentOf(site);
  const { node } = parent;
  const key = keyOf(site);
  const isFixed = (part: t.Node): boolean =>
    isAtom(t.isMemberExpression(part) && !part.computed ? part.object : part);
  if (/^(Expression|Return|Throw|If)Statement$/.test(node.type)) return parent;
  if (t.isVariableDeclaration(node)) {
    return node.declarations[0] === site.node && !t.isLoop(parentOf(parent).node) ? parent : undefined;
  }
  const leads = t.isAssignmentExpression(node)
    ? key === 'right' && node.operator === '=' && isFixed(node.left)
    : key === 'arguments' && (t.isCallExpression(node) || t.isNewExpression(node))
      ? isFixed(node.callee) &&
        node.arguments.slice(0, node.arguments.indexOf(site.node as t.Expression)).every(isAtom)
      : !t.isStatement(node) && ['init', 'left', 'test', 'object', 'argument'].includes(key);
  return leads ? statementLedBy(parent) : undefined;
}

const statementsOf = (node?: t.Statement | null): t.Statement[] =>
  t.isBlockStatement(node) ? node.body : node ? [node] : [];

const leaves = (statements: t.Statement[]): boolean =>
  t.isReturnStatement(statements.at(-1)) || t.isThrowStatement(statements.at(-1));

/** The same statements with `finish` for each `return`. Espruino has no labels, so one in a loop defeats this. */
function withoutReturns(
  statements: t.Statement[],
  finish: (value?: t.Expression | null) => t.Statement[],
): t.Statement[] | undefined {
  const at = statements.findIndex((statement) => returnsIn(statement).length > 0);
  if (at < 0) return statements;
  const [before, statement, after] = [statements.slice(0, at), statements[at], statements.slice(at + 1)];
  if (t.isReturnStatement(statement)) return [...before, ...finish(statement.argument)];
  if (!t.isIfStatement(statement)) return undefined;
  const branches = [statementsOf(statement.consequent), statementsOf(statement.alternate)];
  if (after.length > 0 && !branches.some(leaves)) return undefined;
  const [yes, no] = branches.map((branch) =>
    withoutReturns(leaves(branch) ? branch : [...branch, ...after], finish),
  );
  if (!yes || !no) return undefined;
  return [
    ...before,
    t.ifStatement(statement.test, t.blockStatement(yes), no.length ? t.blockStatement(no) : null),
  ];
}

/** Declares the parameters that cannot simply be replaced with their arguments. */
function bindParameters({ params, args, body, assigned }: Expansion): t.Statement[] {
  const values = new Map<string, t.Expression>();
  const declarations: t.Statement[] = [];
  for (const [index, name] of params.entries()) {
    const arg = args[index];
    const isConstant = isUnchanging(arg, assigned) && !assigned.has(name);
    if (isConstant && !contains(body, t.isFunction)) values.set(name, arg);
    else declarations.push(declare(name, arg));
  }
  substitute(body, values);
  return declarations;
}

/** Puts the body's statements ahead of the statement that makes the call. */
export function inlineStatements(call: Site, expansion: Expansion): boolean {
  const statement = statementLedBy(call);
  if (!statement) return false;
  const declarations = bindParameters(expansion);
  const body = expansion.body.body;
  const isWhole = parentOf(call).node === statement.node;
  const around = parentOf(statement);
  const endsFunction =
    keyOf(around) === 'body' &&
    t.isFunction(parentOf(around).node) &&
    statementsOf(around.node as t.Statement).at(-1) === statement.node;
  const last = body.at(-1);
  const returns = returnsIn(expansion.body).map(({ node }) => node as t.ReturnStatement);

  let statements: t.Statement[] | undefined;
  if (isWhole && t.isReturnStatement(statement.node)) {
    statements = leaves(body) || endsFunction ? body : [...body, t.returnStatement()];
  } else if (isWhole && t.isExpressionStatement(statement.node)) {
    statements =
      endsFunction && returns.every(({ argument }) => !argument)
        ? body
        : withoutReturns(body, (value) => (value ? [t.expressionStatement(value)] : []));
  } else if (returns.length === 1 && returns[0] === last && last.argument) {
    replace(call, [last.argument]);
    statements = [...body.slice(0, -1), statement.node as t.Statement];
  } else {
    const result = (): t.Identifier => t.identifier(expansion.spareName);
    const assigning = withoutReturns(body, (value) =>
      value ? [t.expressionStatement(t.assignmentExpression('=', result(), value))] : [],
    );
    if (assigning) replace(call, [result()]);
    statements = assigning && [declare(expansion.spareName), ...assigning, statement.node as t.Statement];
  }
  if (statements) replace(statement, [...declarations, ...statements]);
  return statements !== undefined;
}
