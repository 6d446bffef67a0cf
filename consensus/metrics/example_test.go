package metrics_test

import (
	"context"
	"log"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/metrics"
)

// An old epoch's Core still serves peers while the next runs, so each has a label.
func ExampleNewCollector() {
	var core *consensus.Core // from consensus.New

	epoch := prometheus.WrapRegistererWith(prometheus.Labels{"epoch": "7"}, prometheus.DefaultRegisterer)
	collector := metrics.NewCollector(core, metrics.Options{})
	epoch.MustRegister(collector)
	defer epoch.Unregister(collector)

	log.Print(core.Run(context.Background()))
}
