import { copy } from 'anyopen'

await copy(process.argv[2], process.env.OUTPUT, { atomic: false })
