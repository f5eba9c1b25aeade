$stdin.each_line(chomp: true) { |line| puts line.upcase }
