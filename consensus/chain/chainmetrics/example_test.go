package chainmetrics_test

import (
	"net/http"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/chainmetrics"
)

// One collector lasts for all the epochs of a node.
func ExampleNewCollector() {
	var node *chain.Node // from chain.New
	mux := http.NewServeMux()

	registry := prometheus.NewRegistry()
	registry.MustRegister(chainmetrics.NewCollector(node, chainmetrics.Options{}))
	mux.Handle("GET /metrics", promhttp.HandlerFor(registry, promhttp.HandlerOpts{}))
}
