import { open } from 'anyopen'

const count = Number(process.argv[2])
await open('-', 'w', async (out) => {
  for (let index = 0; index < count; index++) await out.puts(`line ${index}`)
})
