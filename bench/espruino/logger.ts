// A logger that samples ten times a second, on a card that stalls.
import assert from 'node:assert/strict';
import { FRAGMENT } from './memory.ts';
import { runJob, type Subject } from './session.ts';
import { usualCard } from './volumes.ts';

export const PERIOD_MS = 100;
export const STALL = { every: 7, ms: 250 };
export const SAMPLES = 100;
/** The rows then cross into a new cluster. */
const OLD_ROWS = 'x'.repeat(32_000);
const ROW_END = ',1700000000,21.5';

export interface Punctuality {
  /** Samples that were not taken before the next one was due. */
  missed: number;
  latestMs: number;
}

/**
 * Writes each sample, and syncs every tenth. The built-in `write` always syncs. `isStrained` turns the data CRC on,
 * and leaves memory in fragments.
 */
export async function runLogger(
  subject: Subject,
  callbacks: boolean,
  isStrained = false,
): Promise<Punctuality> {
  const open = `file=${subject.module ? 'volume.open' : 'E.openFile'}("/log.csv","a")`;
  const sync = callbacks ? 'file.sync(count<SAMPLES?check:next)' : subject.module ? 'file.sync()' : '';
  const logger = `
    var count=0,start=getTime(),check=function(error){if(error)throw error};
    result={missed:0,latestMs:0};
    var timer=setInterval(function(){
      var late=(getTime()-start)*1000-++count*${PERIOD_MS};
      if(late>=${PERIOD_MS})result.missed++;
      result.latestMs=Math.max(result.latestMs,late);
      file.write(1000+count+"${ROW_END}"${callbacks ? ',check' : ''});
      if(count%10==0){${sync}}
      if(count==SAMPLES){clearInterval(timer);${callbacks ? '' : 'next()'}}
    },${PERIOD_MS})`.replaceAll('SAMPLES', `${SAMPLES}`);
  const rows = Array.from({ length: SAMPLES }, (_, index) => `${1001 + index}${ROW_END}`);
  const results = await runJob(subject, {
    store: usualCard((volume) => volume.writeFile('/log.csv', OLD_ROWS)),
    quirks: { writeStall: STALL },
    options: `crc:${isStrained}`,
    steps: ['CONNECT', open, isStrained ? FRAGMENT : '', logger, 'file.close()'],
    verify: (volume) =>
      assert.ok(volume.readFile('/log.csv', 'utf8') === OLD_ROWS + rows.join(''), 'wrong content'),
  });
  return results[3].result as Punctuality;
}
