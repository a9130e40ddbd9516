// What `info`, `format` and `doctor` say about a card and its volume.
import { BLOCK_SIZE } from '../block/device.ts';
import { WORKAROUNDS } from '../card/workarounds.ts';
import {
  type BlockDevice,
  listPartitions,
  type Partition,
  type SdCard,
  type Volume,
  type VolumeType,
} from '../index.ts';
import { explain } from './explain.ts';
import { type Connection, type Session, UNCLEAN } from './session.ts';
import { showBytes, showHz, showType } from './units.ts';

/** These are what is wrong with the content, which is worth a report. Others are what is wrong with the card. */
const NO_VOLUME = ['EMEDIUMTYPE', 'EUCLEAN'];

export interface VolumeFacts {
  type: VolumeType;
  label: string;
  clusterSize: number;
  size: number;
  free: number;
  unclean: boolean;
}

export interface Facts {
  target: string;
  size: number;
  card: Pick<SdCard, 'type' | 'hz' | 'crc' | 'workarounds' | 'cid' | 'csd' | 'ocr' | 'scr'> | null;
  partitions: Partition[];
  volume: VolumeFacts | null;
  /** Why there is no volume. */
  problem?: string;
}

export async function volumeFacts(volume: Volume): Promise<VolumeFacts> {
  const { type, label, unclean } = volume;
  const { bsize, blocks, bfree } = await volume.statfs();
  return { type, label, clusterSize: bsize, size: blocks * bsize, free: bfree * bsize, unclean };
}

function sizeOf({ blockCount }: Pick<BlockDevice, 'blockCount'>): number {
  return blockCount * BLOCK_SIZE;
}

/** Writes nothing. */
export async function gatherFacts(session: Session, { device, card }: Connection): Promise<Facts> {
  const facts: Facts = {
    target: session.target.text,
    size: sizeOf(device),
    card: null,
    partitions: [],
    volume: null,
  };
  try {
    facts.partitions = await listPartitions(device);
    facts.volume = await session.mounted(device, 'read', volumeFacts);
  } catch (error) {
    if (!NO_VOLUME.includes((error as { code: string }).code)) throw error;
    facts.problem = explain(error);
  }
  if (card) {
    const { type, hz, crc, workarounds, cid, csd, ocr, scr } = card;
    facts.card = { type, hz, crc, workarounds, cid, csd, ocr, scr };
  }
  return facts;
}

export function showCard({ type, cid, csd }: Pick<SdCard, 'type' | 'cid' | 'csd'>): string {
  const hex = (value: number, digits: number): string => `0x${value.toString(16).padStart(digits, '0')}`;
  const made = `${cid.year}-${String(cid.month).padStart(2, '0')}`;
  const identity = `maker ${hex(cid.manufacturerId, 2)}, serial ${hex(cid.serialNumber, 8)}, made ${made}`;
  return `${showBytes(sizeOf(csd))} ${type} "${cid.productName}", ${identity}`;
}

export function showVolume({ type, label, size, free, clusterSize }: VolumeFacts): string {
  const name = label ? ` "${label}"` : '';
  return `${showType(type)}${name}, ${showBytes(free)} free of ${showBytes(size)}, clusters of ${clusterSize} bytes`;
}

function partitionRow(partition: Partition): string[] {
  const { number, table, content, name, start } = partition;
  if (table === 'none') return ['Partitions', 'no table'];
  const place = `${showBytes(sizeOf(partition))} from block ${start}, in ${table === 'gpt' ? 'a GPT' : 'an MBR'}`;
  return [`Partition ${number}`, `${showType(content)}${name ? ` "${name}"` : ''}, ${place}`];
}

export function factRows({ target, size, card, partitions, volume, problem }: Facts): string[][] {
  const rows = [['Target', target], card ? ['Card', showCard(card)] : ['Image', showBytes(size)]];
  if (card)
    rows.push(['Bus', `up to ${showHz(card.hz)}, CRC ${card.crc === 'reads' ? 'on reads only' : card.crc}`]);
  for (const name of card?.workarounds ?? []) rows.push(['Work-around', WORKAROUNDS[name]]);
  if (card?.csd.permanentWriteProtect || card?.csd.temporaryWriteProtect) {
    rows.push(['Note', 'the card says that it is write-protected']);
  }
  rows.push(...partitions.map(partitionRow), ['Volume', volume ? showVolume(volume) : `none (${problem})`]);
  if (volume?.unclean) rows.push(['Note', UNCLEAN]);
  return rows;
}
