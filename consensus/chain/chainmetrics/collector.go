// Package chainmetrics reports a [chain.Node] to Prometheus. Package chain does not import Prometheus, so a program
// that does without this package links none of it.
//
// The README in this directory lists the metrics, and gives alerting rules.
package chainmetrics

import (
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
	"github.com/odontoceti-bft/odontoceti/internal/corestats"
	"github.com/odontoceti-bft/odontoceti/internal/exporter"
	"github.com/odontoceti-bft/odontoceti/internal/hidden"
)

// Options adjust a collector. The zero value of each field selects its default.
type Options struct {
	// Namespace and an underscore start each name. The default is "odontoceti".
	Namespace string
	// Silence is how long a peer may go unheard and still be up. The default is 5 s. Raise it if
	// [chain.Config.Tune] makes heartbeats rarer.
	Silence time.Duration
}

// NewCollector returns the collector of one node, running or not, for all its epochs. A scrape waits
// neither for the disk nor for the application. It panics if node is nil.
//
// Nodes that share a registry need a label that tells them apart: see [prometheus.WrapRegistererWith].
// Unregister the collector of a node that is done with, or it keeps the node in memory.
func NewCollector(node *chain.Node, options Options) prometheus.Collector {
	if node == nil {
		panic("chainmetrics: the node is nil") // here, and not in some later scrape
	}
	// A validator's place in the committee may change with each epoch, but its key stays.
	byKey := func(p corestats.Peer) string { return p.Status.Key.String() }
	return &collector{
		node:  node,
		core:  exporter.NewTable(options.Namespace, exporter.CoreFamilies(options.Silence, byKey)),
		chain: exporter.NewTable(options.Namespace, families()),
		apply: prometheus.NewDesc(exporter.FullName(options.Namespace, "chain_apply_seconds"), "Time of each call of Apply.", nil, nil),
	}
}

type collector struct {
	node  *chain.Node
	core  exporter.Table[corestats.Snapshot]
	chain exporter.Table[*snapshot]
	apply *prometheus.Desc
}

func (c *collector) Describe(out chan<- *prometheus.Desc) {
	c.core.Describe(out)
	c.chain.Describe(out)
	out <- c.apply
}

func (c *collector) Collect(out chan<- prometheus.Metric) {
	s := &snapshot{status: c.node.Status(), Readings: hidden.Of(c.node).Readings()}
	c.core.Collect(out, s.Core)
	c.chain.Collect(out, s)
	histogram, err := prometheus.NewConstHistogram(c.apply, s.Apply.Count, s.Apply.Sum.Seconds(), s.Apply.Buckets())
	if err != nil {
		histogram = prometheus.NewInvalidMetric(c.apply, err)
	}
	out <- histogram
}
