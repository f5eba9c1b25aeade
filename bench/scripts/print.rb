ARGV[0].to_i.times { |index| puts "line #{index}" }
