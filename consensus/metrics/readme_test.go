package metrics_test

import (
	"os"
	"regexp"
	"testing"
	"testing/synctest"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus/consensustest"
	"github.com/odontoceti-bft/odontoceti/consensus/metrics"
)

// describedNames returns the name of every metric that a collector can report, without its namespace.
func describedNames(collector prometheus.Collector) (names []string) {
	descriptions := make(chan *prometheus.Desc)
	go func() {
		collector.Describe(descriptions)
		close(descriptions)
	}()
	name := regexp.MustCompile(`"odontoceti_(\w+)"`)
	for description := range descriptions {
		names = append(names, name.FindStringSubmatch(description.String())[1])
	}
	return names
}

func TestTheReadmeHasEveryMetricAndItsAlertsUseNoOther(t *testing.T) {
	readme, err := os.ReadFile("README.md")
	require.NoError(t, err)
	synctest.Test(t, func(t *testing.T) {
		core := consensustest.New(t, 1, consensustest.Options{}).Core(0)
		names := describedNames(metrics.NewCollector(core, metrics.Options{}))
		for _, name := range names {
			require.Regexp(t, "`"+name+"[`{]", string(readme))
		}
		used := regexp.MustCompile(`odontoceti_(\w+)`).FindAllStringSubmatch(string(readme), -1)
		require.NotEmpty(t, used)
		for _, match := range used {
			require.Contains(t, names, match[1])
		}
	})
}
