import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { mkdirSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { constants } from 'node:os';
import { dirname, join } from 'node:path';
import { BOARDS, CE_PINS, Errno } from './boards.ts';
import { SpidevNode } from './spidev.ts';
import { SysfsGpio } from './sysfs-gpio.ts';

// As in preload.c.
const CALLS = ['open', 'write', 'getMode', 'setMode', 'setBits', 'setSpeed', 'message', 'bind'];
const REQUEST_BYTES = 128;

const GPIO_DIRECTORY = '/sys/class/gpio/';

/** Answers the system calls that preload.c passes on, for any number of processes. */
export class Kernel {
  /** What a real kernel would have let through, and a board would have suffered from. */
  faults = [];
  /** Returns the errno name with which to refuse an open or a bind, if any. */
  refuse = (_path) => undefined;
  /** Runs before each call. */
  onCall = () => {};
  machineName = randomBytes(5).toString('hex').slice(1);

  constructor(root, wires, { board = 'Pi 4, kernel 6.12', nodes = ['0.0', '0.1'], bufsiz = 4096 }) {
    const { faults } = this;
    // A Pi 5 has its boot EEPROM's node even with SPI off.
    if (board.startsWith('Pi 5')) nodes = [...nodes, '10.0'];
    this.root = root;
    this.nodes = Object.fromEntries(
      nodes.map((name) => [name, new SpidevNode(name, { wires, bufsiz, faults })]),
    );
    const owned = nodes.flatMap((name) => CE_PINS[name] ?? []);
    this.gpio = new SysfsGpio(join(root, GPIO_DIRECTORY), { chips: BOARDS[board], owned, wires, faults });
    this.create('/dev/null', '');
    for (const name of nodes) this.create(`/dev/spidev${name}`, '');
    if (nodes.length > 0) this.create('/sys/module/spidev/parameters/bufsiz', `${bufsiz}\n`);
  }

  create(path, text) {
    mkdirSync(dirname(join(this.root, path)), { recursive: true });
    writeFileSync(join(this.root, path), text);
  }

  async listen() {
    const server = createServer((socket) => this.serve(socket)).listen(join(this.root, 'socket'));
    await once(server, 'listening');
    return server;
  }

  serve(socket) {
    let pending = Buffer.alloc(0);
    // Tests kill processes in the middle of a call.
    socket.on('error', () => {});
    socket.on('data', (bytes) => {
      pending = Buffer.concat([pending, bytes]);
      if (pending.length < REQUEST_BYTES || pending.length < REQUEST_BYTES + pending.readUInt32LE(4)) return;
      const path = pending.toString('utf8', 8, pending.indexOf(0, 8));
      socket.write(this.reply(CALLS[pending.readUInt32LE(0)], path, pending.subarray(REQUEST_BYTES)));
      pending = Buffer.alloc(0);
    });
  }

  reply(call, path, data) {
    const header = Buffer.alloc(8);
    try {
      this.onCall(call, path, data);
      const answer = this.perform(call, path, data) ?? Buffer.alloc(0);
      header.writeUInt32LE(answer.length, 4);
      return Buffer.concat([header, answer]);
    } catch (error) {
      if (!(error instanceof Errno)) this.faults.push(error.stack);
      header.writeUInt32LE(constants.errno[error.message] ?? constants.errno.EIO);
      return header;
    }
  }

  perform(call, path, data) {
    const node = this.nodes[path.slice('/dev/spidev'.length)];
    switch (call) {
      case 'open':
        return this.permit(path);
      case 'bind':
        this.permit('socket');
        return Buffer.from(this.machineName);
      case 'write':
        return void this.gpio.write(path.slice(GPIO_DIRECTORY.length), data.toString().trim());
      case 'getMode':
        return Buffer.of(node.mode);
      case 'setMode':
        return node.setUp({ mode: data[0] });
      case 'setBits':
        return node.setUp({ bits: data[0] });
      case 'setSpeed':
        return node.setUp({ maxHz: data.readUInt32LE(0) });
      case 'message':
        return node.message(data);
    }
  }

  permit(path) {
    const errno = this.refuse(path);
    if (errno) throw new Errno(errno);
  }
}
