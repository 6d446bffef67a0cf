package abcinode

import (
	"github.com/prometheus/client_golang/prometheus"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/chainmetrics"
)

// Collector returns the metrics of the node's chain. There the time of Apply covers all the application's calls for a block.
func (n *Node) Collector(options chainmetrics.Options) prometheus.Collector {
	return chainmetrics.NewCollector(n.chain, options)
}
