#!/usr/bin/env perl
# One product under a reorder-point policy, reviewed daily; demand that finds no stock is lost.
# Takes name=value arguments, and prints the daily cost and the share of demand met as JSON.
use strict;
use warnings;

my $ORDER_COST     = 40;
my $HOLDING_COST   = 0.2;    # for a unit kept overnight
my $LOST_SALE_COST = 6;

my %given = map { split /=/, $_, 2 } @ARGV;
for my $name (qw(reorder_point order_size demand_rate lead_time days seed)) {
    die "inventory.pl needs the argument $name=NUMBER\n" unless defined $given{$name};
}
srand $given{seed};

sub exponential { return -log(1 - rand) }

sub poisson {
    my ($mean) = @_;
    my $count = 0;
    $count++ while ($mean -= exponential()) > 0;
    return $count;
}

my $stock = $given{reorder_point} + $given{order_size};
my ($on_order, $cost, $demanded, $sold) = (0, 0, 0, 0);
my %due_on;

for my $day (1 .. $given{days}) {
    my $delivered = delete $due_on{$day} // 0;
    $stock    += $delivered;
    $on_order -= $delivered;

    my $demand = poisson($given{demand_rate});
    my $sales  = $demand < $stock ? $demand : $stock;
    $stock    -= $sales;
    $demanded += $demand;
    $sold     += $sales;
    $cost     += $HOLDING_COST * $stock + $LOST_SALE_COST * ($demand - $sales);

    if ($stock + $on_order <= $given{reorder_point}) {
        $due_on{ $day + 1 + poisson($given{lead_time}) } += $given{order_size};
        $on_order += $given{order_size};
        $cost     += $ORDER_COST;
    }
}

printf qq({"daily_cost": %.17g, "fill_rate": %.17g}\n), $cost / $given{days}, $demanded ? $sold / $demanded : 1;
