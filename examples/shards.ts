// Counts the words of one file or URL in worker threads: npx tsx examples/shards.ts FILE_OR_URL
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

async function inWorker(job: Job): Promise<number> {
  // A worker does not inherit tsx. Once this file is compiled, new Worker(new URL(import.meta.url)) will do.
  const start = `import('tsx/esm/api').then((tsx) => tsx.tsImport('${import.meta.url}', '${import.meta.url}'))`
  const [words] = (await once(new Worker(start, { eval: true, workerData: job }), 'message')) as [number]
  return words
}

if (isMainThread) {
  const spec = process.argv[2] ?? 'README.md'
  const count = availableParallelism()
  const counts = await Promise.all(
    Array.from({ length: count }, (_, index) => inWorker({ spec, shard: { index, count } })),
  )
  console.log(counts.reduce((sum, words) => sum + words))
} else {
  parentPort?.postMessage(await countWords(workerData as Job))
}
