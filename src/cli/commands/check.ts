import { type CheckProgress, type CheckResult, check as checkDevice, type Problem } from '../../index.ts';
import { withUndoFile } from '../blocks/undo-file.ts';
import { usablePart } from '../blocks/whole-card.ts';
import { STATUS } from '../job.ts';
import type { Session } from '../session.ts';
import { showCount } from '../units.ts';

export interface CheckFlags {
  repair?: boolean;
  undoFile?: string;
  freeLost?: boolean;
  json?: boolean;
}

function nextStep(problems: Problem[], repair: boolean): string {
  const left = problems.filter(({ repaired }) => !repaired);
  if (left.length === 0) return 'Repaired.';
  if (left.some(({ kind }) => kind === 'unreadable')) {
    return 'The card is wearing out: copy it with sdcard-fs backup, then repair that image.';
  }
  if (left.some(({ kind }) => kind === 'volume-size')) {
    return 'Nothing was changed: copy what you need, or find a whole image of the card.';
  }
  if (repair) return `${left.length} left: copy what you need, then format the card.`;
  return 'Nothing was changed: copy what you need, then run sdcard-fs check --repair.';
}

function report({ problems, recovered }: CheckResult, repair: boolean): string[] {
  if (problems.length === 0) return ['No problems found.'];
  const lines = problems.map(({ path, message, repaired }) => {
    const outcome = repaired ? ' (repaired)' : ' (not repaired)';
    return `${path === undefined ? '' : `${path}: `}${message}${repair ? outcome : ''}`;
  });
  const saved = recovered.map((path) => `Lost data was saved as ${path}`);
  return [
    ...lines,
    ...saved,
    `${showCount(problems.length, 'problem')} found. ${nextStep(problems, repair)}`,
  ];
}

export async function check(session: Session, flags: CheckFlags): Promise<void> {
  const { repair = false, undoFile, freeLost, json } = flags;
  const { terminal, signal } = session;
  const { partition, codePage } = session.flags;
  const onProgress = ({ pass, done, total }: CheckProgress): void => {
    // A repair is safe to stop anywhere.
    signal.throwIfAborted();
    terminal.showProgress({
      label: pass > 1 ? `checking, pass ${pass}` : 'checking',
      done,
      total,
      unit: 'steps',
    });
  };
  const options = {
    repair,
    partition,
    codePage,
    onProgress,
    lostClusters: freeLost ? 'free' : 'save',
  } as const;
  const result = await session.withDevice(repair ? 'write' : 'read', async (connection) => {
    const device = await usablePart(session, connection.device);
    if (undoFile === undefined) return checkDevice(device, options);
    return withUndoFile(undoFile, device, (onOverwrite) => checkDevice(device, { ...options, onOverwrite }));
  });
  if (result.problems.some(({ repaired }) => !repaired)) session.status = STATUS.damaged;
  await (json ? terminal.printJson(result) : terminal.print(report(result, repair)));
}
