const count = Number(process.argv[2])
for (let index = 0; index < count; index++) console.log(`line ${index}`)
