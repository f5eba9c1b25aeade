// The fields of a 512-byte header block. The V7, ustar, GNU, pax and star formats agree on their positions.
import { octalField } from '../../compression/formats.js'

export const BLOCK_SIZE = 512

interface Field {
  start: number
  end: number
}

export const NAME: Field = { start: 0, end: 100 }
export const SIZE: Field = { start: 124, end: 136 }
export const MTIME: Field = { start: 136, end: 148 }
export const LINK_NAME: Field = { start: 157, end: 257 }
export const SPARSE_REAL_SIZE: Field = { start: 483, end: 495 }
const PREFIX: Field = { start: 345, end: 500 }
const MAGIC: Field = { start: 257, end: 263 }
const TYPE_OFFSET = 156

const BASE_256_POSITIVE = 0x80
const BASE_256_NEGATIVE = 0xff
const SLASH = Buffer.from('/')

export function typeFlagOf(block: Buffer): string {
  return String.fromCharCode(block[TYPE_OFFSET] as number)
}

/** A text field ends at its first NUL, if it has one. */
export function textField(block: Buffer, { start, end }: Field): Buffer {
  let index = start
  while (index < end && block[index] !== 0) index++
  return block.subarray(start, index)
}

/** Only ustar splits a long path in two. The GNU format has other fields where ustar has the prefix. */
export function pathField(block: Buffer): Buffer {
  const name = textField(block, NAME)
  const hasPrefix =
    block[PREFIX.start] !== 0 && block.toString('latin1', MAGIC.start, MAGIC.end) === 'ustar\0'
  return hasPrefix ? Buffer.concat([textField(block, PREFIX), SLASH, name]) : name
}

/** A number is in octal, or in base 256 if that does not fit. An empty field is 0, and an invalid one is `NaN`. */
export function numberField(block: Buffer, { start, end }: Field): number {
  const first = block[start]
  if (first === BASE_256_POSITIVE || first === BASE_256_NEGATIVE) {
    const signExtension = first === BASE_256_NEGATIVE ? -1 : 0
    return block.subarray(start + 1, end).reduce((value, byte) => value * 256 + byte, signExtension)
  }
  return octalField(block, start, end)
}

export function isZeros(bytes: Buffer): boolean {
  return bytes.every((byte) => byte === 0)
}

/** Rounds up to whole blocks. */
export function paddedSize(size: number): number {
  return Math.ceil(size / BLOCK_SIZE) * BLOCK_SIZE
}
