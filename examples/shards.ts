// Counts the words in a file or URL. Several worker threads each read one shard of it.
// Usage: npx tsx examples/shards.ts FILE_OR_URL
import { once } from 'node:events'
import { availableParallelism } from 'node:os'
import { isMainThread, parentPort, Worker, workerData } from 'node:worker_threads'
import { open } from 'anyopen'

interface Job {
  spec: string
  shard: { index: number; count: number }
}

async function countWords({ spec, shard }: Job): Promise<number> {
  let words = 0
  await open(spec, { shard, allow: ['file', 'http', 'https', 'ftp'] }).eachLine((line) => {
    words += line.match(/\S+/g)?.length ?? 0
  })
  return words
}

async function countInWorker(job: Job): Promise<number> {
  // A worker does not inherit tsx. In compiled code, new Worker(new URL(import.meta.url)) is enough.
  const bootstrap = `import('tsx/esm/api').then((tsx) => tsx.tsImport('${import.meta.url}', '${import.meta.url}'))`
  const worker = new Worker(bootstrap, { eval: true, workerData: job })
  const [words] = (await once(worker, 'message')) as [number]
  return words
}

if (isMainThread) {
  const spec = process.argv[2] ?? 'README.md'
  const count = availableParallelism()
  const counts = await Promise.all(
    Array.from({ length: count }, (_, index) => countInWorker({ spec, shard: { index, count } })),
  )
  console.log(counts.reduce((sum, words) => sum + words))
} else {
  parentPort?.postMessage(await countWords(workerData as Job))
}
