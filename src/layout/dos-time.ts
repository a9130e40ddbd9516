const FIRST_YEAR = 1980;
const LAST_YEAR = 2107;
const EARLIEST = 0x00210000;
const LATEST = 0xff9fbf7d;

/** A moment as a 32-bit DOS date and time, in steps of two seconds, held to the years that those cover. */
export function toDosTime(ms: number, utc: boolean): number {
  const date = new Date(ms);
  const year = utc ? date.getUTCFullYear() : date.getFullYear();
  if (year > LAST_YEAR) return LATEST;
  if (!(year >= FIRST_YEAR)) return EARLIEST;
  const [month, day, hour, minute, second] = utc
    ? [date.getUTCMonth(), date.getUTCDate(), date.getUTCHours(), date.getUTCMinutes(), date.getUTCSeconds()]
    : [date.getMonth(), date.getDate(), date.getHours(), date.getMinutes(), date.getSeconds()];
  const dosDate = ((year - FIRST_YEAR) << 9) | ((month + 1) << 5) | day;
  const dosTime = (hour << 11) | (minute << 5) | (second >> 1);
  return dosDate * 0x10000 + dosTime;
}

/** The hundredths of a second, 0 to 199, that a DOS time leaves out. */
export function dosHundredths(ms: number): number {
  return ms > 0 ? Math.floor((ms % 2000) / 10) : 0;
}

/** A DOS date and time in milliseconds. An impossible one reads as the start of 1980. */
export function fromDosTime(stamp: number, utc: boolean): number {
  const year = FIRST_YEAR + (stamp >>> 25);
  const month = ((stamp >>> 21) & 15) - 1;
  const day = (stamp >>> 16) & 31;
  const hour = (stamp >>> 11) & 31;
  const minute = (stamp >>> 5) & 63;
  const second = (stamp & 31) * 2;
  const overflows = day > 28 && Date.UTC(year, month, day) >= Date.UTC(year, month + 1);
  if (month < 0 || month > 11 || !day || overflows || hour > 23 || minute > 59 || second > 59) {
    return fromDosTime(EARLIEST, utc);
  }
  if (utc) return Date.UTC(year, month, day, hour, minute, second);
  return new Date(year, month, day, hour, minute, second).getTime();
}
