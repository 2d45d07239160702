# Splits generated text, and builds and sorts nested hashes of it.
use strict;
use warnings;

my $total = 0;
for my $round (1 .. 4) {
    my %index;
    for my $line (1 .. 25000) {
        my $text = join ' ', map { 'w' . ($line * $_ * 31 + $round) % 40009 } 1 .. 8;
        push @{ $index{$_}{lines} }, "$line:$round" for split / /, $text;
    }
    $total += length join ',', @{ $index{$_}{lines} } for sort keys %index;
}
print "$total\n";
