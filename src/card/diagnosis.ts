import { type SdError, sdError } from '../io/errors.ts';
import type { Operation } from '../io/operation.ts';
import { sendCommand } from './command.ts';
import type { Link } from './link.ts';
import { FILLER, GO_IDLE_STATE, R1 } from './protocol.ts';

/** In order: CMD0 and CMD8; CMD59, ACMD41 and CMD58; CMD9, CMD10 and ACMD51; CMD6. */
export const START_STEPS = ['reset', 'power-up', 'registers', 'speed'] as const;
export type StartStep = (typeof START_STEPS)[number];

/** What MISO did while no card could be reset. 'no-echo': CMD0 was answered, and CMD8 was not. */
export type Symptom = 'miso-high' | 'miso-low' | 'noise' | 'no-echo';

/** An error from starting a card. The steps before `step` went well. */
export interface StartError extends SdError {
  step: StartStep;
  symptom?: Symptom;
}

const EXPLANATIONS: Record<Symptom, [what: string, advice: string]> = {
  'miso-high': [
    'no card answers, and MISO stays high',
    'check that a card is in, then CS, SCLK, MOSI and power',
  ],
  'miso-low': [
    'no card answers, and MISO is stuck low',
    "check that a card is in, then MISO's wire and power",
  ],
  noise: [
    'no card answers, and MISO carries noise',
    'check ground, the pull-up on MISO and other chip selects',
  ],
  'no-echo': ['the card resets, but does not confirm 3.3 V', 'check the supply, or try another card'],
};

export function symptomError(symptom: Symptom): SdError {
  return Object.assign(sdError('ENOMEDIUM', ...EXPLANATIONS[symptom]), { symptom });
}

/** Says why no reset worked, from what the selected card makes of one more. */
export function* explainSilence(link: Link): Operation<SdError> {
  const { r1 } = yield* sendCommand(link, GO_IDLE_STATE);
  if (r1 === R1.idle) return symptomError('no-echo');
  if (link.rx.every((byte) => byte === 0)) return symptomError('miso-low');
  const isHigh = r1 === R1.none && link.rx.every((byte) => byte === FILLER);
  return symptomError(isHigh ? 'miso-high' : 'noise');
}
