// The contenders that read every file of an archive into memory. Each returns the number of files and their total size.
import { once } from 'node:events'
import { createReadStream } from 'node:fs'
import { promisify } from 'node:util'
import { using } from './results.js'

async function tally(read) {
  let count = 0
  let size = 0
  await read((content) => {
    count++
    size += content.length
  })
  return `${count} ${size}`
}

/** Uses events, which is faster than iterating over the stream. */
function collect(stream, onContent) {
  const chunks = []
  stream.on('data', (chunk) => chunks.push(chunk)).on('end', () => onContent(Buffer.concat(chunks)))
}

const members = (method) =>
  using('anyopen', ({ open }, path) =>
    tally(async (onContent) => {
      for await (const member of open(path).members()) onContent(await member[method]())
    }),
  )
const OURS = { 'bytes()': members('bytes'), 'text()': members('text') }

export const ARCHIVE_WORKLOADS = {
  tarMembers: {
    ...OURS,
    'node-tar': using('tar/parse', ({ Parser }, path) =>
      tally((onContent) => {
        const onReadEntry = (entry) => (entry.type === 'File' ? collect(entry, onContent) : entry.resume())
        return once(createReadStream(path).pipe(new Parser({ onReadEntry })), 'end')
      }),
    ),
  },
  zipMembers: {
    ...OURS,
    yauzl: using('yauzl', ({ default: yauzl }, path) =>
      tally(async (onContent) => {
        const zip = await promisify(yauzl.open)(path, { lazyEntries: true })
        zip.on('entry', (entry) => {
          zip.openReadStream(entry, (error, stream) => {
            if (error) throw error
            collect(stream, onContent)
            stream.on('end', () => zip.readEntry())
          })
        })
        zip.readEntry()
        await once(zip, 'end')
      }),
    ),
  },
}
