import { type ClockTrial, searchClock } from '../../card/clock-search.ts';
import { START_STEPS, type StartError, type StartStep } from '../../card/diagnosis.ts';
import type { Socket } from '../../card/socket.ts';
import type { Workaround } from '../../card/workarounds.ts';
import type { Operation } from '../../io/operation.ts';
import { CardCalls } from './card-base.ts';
import type { SdCardOptions } from './options.ts';

export interface Examination {
  /** The start-up steps that went well, in order. */
  passed: StartStep[];
  /** What stopped the examination. Its message has the likely cause. */
  failure?: StartError;
  /** From the fastest clock down. */
  trials: ClockTrial[];
  /** The fastest clock with no fault, if there is one. */
  cleanHz?: number;
  /** Those that reading has shown a need for. */
  workarounds: Workaround[];
}

/** Starts the card step by step, then looks for its fastest clean clock up to `maxHz`. Writes nothing. */
export async function examineCard(options: SdCardOptions): Promise<Examination> {
  const { queue, socket } = new CardCalls(options, false);
  return queue.run(examine(socket));
}

function* examine(socket: Socket): Operation<Examination> {
  let trials: ClockTrial[];
  try {
    yield* socket.start();
    trials = yield* searchClock(socket.card);
  } catch (error) {
    if (!(error instanceof Error)) throw error;
    const step = socket.starts > 0 ? 'speed' : socket.card.step;
    const failure = Object.assign(error, { step }) as StartError;
    return { passed: START_STEPS.slice(0, START_STEPS.indexOf(step)), failure, trials: [], workarounds: [] };
  }
  const cleanHz = trials.find(({ faults }) => faults === 0)?.hz;
  const workarounds = socket.card.workarounds.filter((name) => name !== 'slower-clock');
  return { passed: [...START_STEPS], trials, cleanHz, workarounds };
}
