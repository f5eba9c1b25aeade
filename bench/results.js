import { createHash } from 'node:crypto'
import { readFileSync, rmSync } from 'node:fs'

const digest = (content) => createHash('sha1').update(content).digest('hex')

/** Consumes a stream, and returns a cheap checksum: its size, and the sum of every 4,096th byte. */
export async function drain(chunks) {
  let size = 0
  let sum = 0
  for await (const chunk of chunks) {
    for (let index = -size & 4095; index < chunk.length; index += 4096) sum += chunk[index]
    size += chunk.length
  }
  return `${size} ${sum}`
}

/** Imports a library when the contender runs, so that other contenders do not load it. */
export const using = (library, run) => async (input, count) => run(await import(library), input, count)

/** Returns a function that computes the digest of a file and then removes the file. It runs after the timing ends. */
export const digestLater = (path) => () => {
  const result = digest(readFileSync(path))
  rmSync(path)
  return result
}
