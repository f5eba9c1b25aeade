import { $ } from 'zx'
import { peakMemory } from '../peers/memory.js'

console.log(JSON.stringify({ result: await $`${process.argv[2].split(' ')}`.text(), memory: peakMemory() }))
