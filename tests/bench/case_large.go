package main

import (
	"fmt"
	"slices"
)

// largeCase measures a large bbolt store, beside one a tenth of its size.
func largeCase(b *bench) (err error) {
	var stores [2]store
	for i, agents := range []int{b.large / 10, b.large} {
		if stores[i], err = b.boltStore(agents); err != nil {
			return err
		}
	}
	growth := table{{"Cost", grouped(float64(stores[0].agents)), grouped(float64(stores[1].agents)), "Ratio"}}
	if err := b.measureRestarts(&growth, stores); err != nil {
		return err
	}
	var gateways [2]*contender
	for i, s := range stores {
		if gateways[i], err = b.startWithOneHeader(s); err != nil {
			return err
		}
	}
	// Revocations come last, since they end the tokens.
	for _, step := range []func(*table, [2]*contender) error{b.measureRequests, b.measureRegistrations, b.measureOperator} {
		if err := step(&growth, gateways); err != nil {
			return err
		}
	}
	growth.print("Ten times the registrations", "Each registration has its own user and token. "+
		"The files are in the page cache. The peak is the most that any scrape saw, twice a second. "+
		"`revoke --all` can be measured only once.")
	return nil
}

// addGrowth adds a row for a figure in the smaller and the larger store.
func (t *table) addGrowth(name string, pair []series, f figure) {
	t.add(name, pair[0].of(f).String(), pair[1].of(f).String(), pair[1].against(pair[0], f).String())
}

func (t *table) addSingles(name string, smaller, larger float64) {
	t.add(name, rounded(smaller), rounded(larger), rounded(larger/smaller))
}

// measureBoth runs rounds of an operation on the smaller and the larger subject.
func measureBoth[T any](b *bench, job string, subjects [2]T, turn func(T) (sample, error)) ([]series, error) {
	return b.measure(job, []trial{
		{name: job + " in the smaller store", turn: func() (sample, error) { return turn(subjects[0]) }},
		{name: job + " in the larger store", turn: func() (sample, error) { return turn(subjects[1]) }},
	})
}

func (b *bench) measureRequests(growth *table, gateways [2]*contender) error {
	bare, err := b.startBare()
	if err != nil {
		return err
	}
	contenders := []*contender{bare, gateways[0], gateways[1]}
	all, err := b.compareLoads("large", contenders)
	if err != nil {
		return err
	}
	b.shares.add(contenders, all)
	loadTable(all).print("Many registrations", "Tokens are drawn evenly from the whole store.")
	growth.addGrowth("CPU for a request, µs", all[1:], cpuMicros)
	growth.addSingles("peak heap in use, MiB", slices.Max(all[1].of(peakMebibytes)), slices.Max(all[2].of(peakMebibytes)))
	return nil
}

func (b *bench) measureRegistrations(growth *table, gateways [2]*contender) error {
	pair, err := b.measure("large-register", []trial{b.registerTrial(gateways[0], manyClients), b.registerTrial(gateways[1], manyClients)})
	if err != nil {
		return err
	}
	growth.addGrowth(fmt.Sprintf("time for a registration, with %d clients, µs", manyClients), pair,
		func(s sample) float64 { return 1e6 / perSecond(s) })
	growth.addGrowth("CPU for a registration, µs", pair, cpuMicros)
	return nil
}
