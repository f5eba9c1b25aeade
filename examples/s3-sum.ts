// Sums an S3 object that has one number on each line. Several processes each read one shard of it.
// Usage: npx tsx examples/s3-sum.ts s3://BUCKET/KEY
import { availableParallelism } from 'node:os'
import { fileURLToPath } from 'node:url'
import { open, sh } from 'anyopen'

const [spec = '', index] = process.argv.slice(2)
const count = availableParallelism()

if (index === undefined) {
  // The parent starts this script again for each shard.
  const nodeArgs = [...process.execArgv, fileURLToPath(import.meta.url)]
  const sums = Array.from({ length: count }, (_, shard) =>
    open(sh`${process.execPath} ${nodeArgs} ${spec} ${shard}`).json<number>(),
  )
  console.log((await Promise.all(sums)).reduce((total, sum) => total + sum))
} else {
  let sum = 0
  const shard = { index: Number(index), count }
  await open(spec, { allow: ['s3'], shard }).eachLine((line) => {
    sum += Number(line)
  })
  console.log(sum)
}
