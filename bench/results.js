import { createHash } from 'node:crypto'
import { readFileSync, rmSync } from 'node:fs'

const digest = (content) => createHash('sha1').update(content).digest('hex')

/** The size, and the sum of every 4,096th byte. */
export async function drain(chunks) {
  let size = 0
  let sum = 0
  for await (const chunk of chunks) {
    for (let index = -size & 4095; index < chunk.length; index += 4096) sum += chunk[index]
    size += chunk.length
  }
  return `${size} ${sum}`
}

/** Gives a contender its library, which only that contender's process loads. */
export const using = (library, work) => async (input, count) => work(await import(library), input, count)

/** The digest of a file, which is then removed. */
export const written = (path) => () => {
  const result = digest(readFileSync(path))
  rmSync(path)
  return result
}
