/** A goal is [ours, peer, how many times as fast at least]. "Within 1.15× of its time" is 1 / 1.15. */
export const versus = (...goals) => ({
  goals,
  contenders: [...new Set(goals.flatMap(([ours, peer]) => [ours, peer]))],
})

export function casesFor(folder, url, scale) {
  const file = (name, warmUp = 'small.txt') => ({ input: `${folder}/${name}`, warmUp: `${folder}/${warmUp}` })
  const web = (name) => ({ input: `${url}/${name}`, warmUp: `${url}/small.txt` })
  const ahead = (ours, ...peers) => peers.map((peer) => [ours, peer, 1])

  const lines = (title, name, least) => ({
    title: `Lines of a file, ${title}`,
    work: 'lines',
    ...file(name),
    ...versus(
      ['eachLine', 'readline for await', least],
      ...ahead('eachLine', 'readline events', 'split2', 'Ruby', 'Python'),
      ['lines()', 'readline for await', 1.7],
      ['gets()', 'readline for await', 1.2],
    ),
  })

  const memory = [
    ['160 MB', 'ascii.txt'],
    ['1.6 GB', 'tenfold.txt'],
  ].flatMap(([size, name]) =>
    Object.entries({
      file: { input: `${folder}/${name}` },
      command: { input: `|cat ${folder}/${name}` },
      URL: { input: `${url}/${name}` },
      stdin: { input: '-', stdin: `${folder}/${name}` },
    }).map(([kind, source]) => ({
      title: `Memory, ${kind}, ${size}`,
      work: 'slow',
      contenders: ['anyopen'],
      rounds: 1,
      memoryGoal: 128e6,
      ...source,
    })),
  )

  return [
    lines('ASCII', 'ascii.txt', 4.5),
    lines('5% other characters', 'mixed.txt', 2),
    {
      title: '2 million awaited puts',
      work: 'puts',
      ...file('out.txt'),
      count: 2_000_000 * scale,
      ...versus(['anyopen', 'createWriteStream', 2.5], ...ahead('anyopen', 'Ruby')),
    },
    {
      title: '2 million awaited puts of lines made in the loop',
      work: 'madeLines',
      ...file('out.txt', 'out.txt'),
      count: 2_000_000 * scale,
      ...versus(['anyopen', 'createWriteStream', 2.5]),
    },
    ...['pipe', 'file'].map((output) => ({
      title: `500,000 lines to stdout, a ${output}`,
      script: 'print',
      output,
      input: 500_000 * scale,
      ...versus(['anyopen', 'console.log', 3.5], ['anyopen', 'Ruby']),
    })),
    {
      title: 'A filter of 500,000 lines',
      script: 'filter',
      output: 'pipe',
      input: '',
      stdin: `${folder}/quarter.txt`,
      ...versus(['anyopen', 'readline', 4], ...ahead('anyopen', 'Python', 'Ruby')),
    },
    {
      title: 'Writing gzip, 100 MB',
      work: 'packing',
      rounds: 3,
      ...file('hundred.txt'),
      ...versus(['anyopen', 'createGzip', 2], ['anyopen', 'gzip'], ['anyopen', 'pigz']),
    },
    {
      title: 'Saving a download of 1 GB',
      script: 'save',
      output: 'named',
      ...web('gigabyte.txt'),
      ...versus(['anyopen', 'curl', 1 / 1.25]),
    },
    {
      title: "A file's bytes",
      work: 'bytes',
      moreRounds: 3,
      ...file('ascii.txt'),
      ...versus(['anyopen', 'createReadStream', 2]),
    },
    {
      title: 'Lines of a .gz',
      work: 'gzip',
      ...file('ascii.txt.gz', 'small.txt.gz'),
      ...versus(['anyopen', 'readline', 3]),
    },
    {
      title: 'Lines of a command',
      work: 'commandLines',
      ...file('ascii.txt'),
      ...versus(['anyopen', 'execa', 5]),
    },
    {
      title: "A command's bytes",
      work: 'commandBytes',
      moreRounds: 3,
      ...file('ascii.txt'),
      ...versus(['anyopen', 'spawn', 1 / 1.15]),
    },
    {
      title: '200 short commands',
      work: 'commands',
      input: 'hello',
      warmUp: 'hello',
      count: 200 * scale,
      ...versus(...ahead('anyopen', 'execa', 'zx')),
    },
    {
      title: 'A large download',
      work: 'download',
      moreRounds: 3,
      ...web('ascii.txt'),
      ...versus(['anyopen', 'undici.request', 1 / 1.1], ...ahead('anyopen', 'fetch', 'got', 'get-uri')),
    },
    {
      title: '2,000 small GETs',
      work: 'gets',
      ...web('small.txt'),
      count: 2000 * scale,
      ...versus(['anyopen', 'fetch', 1.7], ['anyopen', 'got'], ['anyopen', 'Ruby']),
    },
    {
      title: '5,000 small files',
      work: 'files',
      ...file('many', 'many'),
      count: 5000 * scale,
      ...versus(['anyopen', 'readFile', 1 / 1.25]),
    },
    {
      title: 'A script that reads one file',
      script: 'file',
      moreRounds: 9,
      ...file('small.txt'),
      ...versus(['anyopen', 'fs', 1 / 1.15]),
    },
    {
      title: 'A script that runs one command',
      script: 'command',
      moreRounds: 5,
      input: 'echo hi',
      ...versus(['anyopen', 'exec', 1 / 1.35], ['anyopen', 'zx', 1.4], ['anyopen', 'execa', 1.4]),
    },
    {
      title: 'A script that makes one GET',
      script: 'get',
      moreRounds: 5,
      ...web('small.txt'),
      ...versus(['anyopen', 'fetch', 1 / 1.15]),
    },
    {
      title: 'One line of 200 MB, and one of 20 MB',
      work: 'longLine',
      ...file('long.txt'),
      count: 20_000_000 * scale,
      ...versus(['20 MB', '200 MB']),
    },
    ...memory,
  ]
}
