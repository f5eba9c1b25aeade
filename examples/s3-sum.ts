// Sums the numbers in one S3 object, a line each, in several processes: npx tsx examples/s3-sum.ts s3://BUCKET/KEY
import { availableParallelism } from 'node:os'
import { fileURLToPath } from 'node:url'
import { open, sh } from 'anyopen'

const [spec = '', index] = process.argv.slice(2)
const count = availableParallelism()

if (index === undefined) {
  const self = [...process.execArgv, fileURLToPath(import.meta.url)]
  const sums = Array.from({ length: count }, (_, shard) =>
    open(sh`${process.execPath} ${self} ${spec} ${shard}`).json<number>(),
  )
  console.log((await Promise.all(sums)).reduce((total, sum) => total + sum))
} else {
  let sum = 0
  await open(spec, { allow: ['s3'], shard: { index: Number(index), count } }).eachLine(
    (line) => (sum += Number(line)),
  )
  console.log(sum)
}
