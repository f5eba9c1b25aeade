import { open } from 'anyopen'
import { peakMemory } from '../peers/memory.js'

console.log(JSON.stringify({ result: await open(process.argv[2]).text(), memory: peakMemory() }))
