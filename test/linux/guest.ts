// What a program on the stand-in kernel is given.
import { busLock, mount, SdCard } from '../../src/index.ts';
import * as linux from '../../src/ports/linux/index.ts';

/** Sends `bytes` as one transaction, and returns the answer. */
async function exchange(device, bytes, hz = 1_000_000) {
  const rx = new Uint8Array(bytes.length);
  await device.select();
  try {
    await device.transfer(Uint8Array.from(bytes), rx, hz);
  } finally {
    await device.deselect();
  }
  return [...rx];
}

/** The code and message with which `action` fails. */
async function failure(action) {
  try {
    await action();
  } catch (error) {
    return { code: error.code, message: error.message };
  }
}

/** Keeps the process alive until its standard input closes. */
const stayAlive = () => void process.stdin.resume();

export async function runProgram(program, args) {
  const guest = { ...linux, busLock, mount, SdCard, exchange, failure, stayAlive, bundle: __filename };
  try {
    console.log(JSON.stringify({ value: await program(guest, ...args) }));
  } catch (error) {
    console.log(JSON.stringify({ error: { code: error.code, message: error.message, stack: error.stack } }));
  }
}
