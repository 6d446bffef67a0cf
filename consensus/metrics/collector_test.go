package metrics_test

import (
	"crypto"
	"io"
	"net/http"
	"net/http/httptest"
	"strconv"
	"testing"
	"testing/synctest"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/consensustest"
	"github.com/odontoceti-bft/odontoceti/consensus/metrics"
)

func scrape(t *testing.T, registry *prometheus.Registry) string {
	answer := httptest.NewRecorder()
	promhttp.HandlerFor(registry, promhttp.HandlerOpts{}).ServeHTTP(answer, httptest.NewRequest(http.MethodGet, "/", nil))
	require.Equal(t, http.StatusOK, answer.Code, answer.Body.String())
	return answer.Body.String()
}

func TestMetricsFollowACoreOnAnyTransport(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cluster := consensustest.New(t, 6, consensustest.Options{})
		registry := prometheus.NewPedanticRegistry()
		core := cluster.Core(1)
		registry.MustRegister(metrics.NewCollector(core, metrics.Options{}))
		_, err := core.SubmitWait(t.Context(), []byte("hello"))
		require.NoError(t, err)
		require.NoError(t, cluster.Stop(5))
		time.Sleep(time.Minute) // of virtual time

		text := scrape(t, registry)
		s := core.Status()
		for sample, value := range map[string]uint64{
			`healthy`: 1, `state{state="idle"}`: 1, `commit_index`: uint64(s.Committed), `ordered_index`: uint64(s.Ordered),
			`round`:       uint64(s.Round),
			`syncs_total`: s.Syncs, `decisions_total{kind="direct_commit"}`: s.DirectCommits,
			`peer_up{peer="0"}`: 1, `peer_up{peer="5"}`: 0, `peer_dropped_total{direction="in",peer="2"}`: 0,
			`peer_link{link="up",peer="0"}`: 1, `peer_link{link="unheard",peer="5"}`: 1, `missing_stake`: 0,
		} {
			require.Contains(t, text, "\nodontoceti_"+sample+" "+strconv.FormatUint(value, 10)+"\n")
		}
		require.NotRegexp(t, `peer="1"|peer_queue_bytes|direction="out"`, text)

		require.NoError(t, cluster.Stop(1))
		text = scrape(t, registry)
		require.Contains(t, text, "\nodontoceti_healthy 0\n")
		require.Contains(t, text, `{state="stopped"} 1`)
		require.NotContains(t, text, `{state="idle"}`)
	})
}

type hangingDisk struct {
	consensus.Storage
	release chan struct{}
}

func (d hangingDisk) Append(records ...[]byte) (uint64, error) {
	<-d.release
	return d.Storage.Append(records...)
}

type failingSigner struct{ crypto.Signer }

func (failingSigner) Sign(io.Reader, []byte, crypto.SignerOpts) ([]byte, error) { return nil, io.EOF }

func TestMetricsNameAStuckDiskOrSignerAndForHowLong(t *testing.T) {
	for _, part := range []string{"disk", "signer"} {
		synctest.Test(t, func(t *testing.T) {
			release := make(chan struct{})
			defer close(release)
			cluster := consensustest.New(t, 1, consensustest.Options{Configure: func(_ int, c *consensus.Config) {
				if part == "disk" {
					c.Storage = hangingDisk{c.Storage, release}
				} else {
					c.Signer = failingSigner{c.Signer}
				}
			}})
			registry := prometheus.NewPedanticRegistry()
			registry.MustRegister(metrics.NewCollector(cluster.Core(0), metrics.Options{}))
			require.NoError(t, cluster.Core(0).TrySubmit([]byte("hello")))
			time.Sleep(time.Minute)
			text := scrape(t, registry)
			require.Contains(t, text, `{state="stuck-`+part+`"} 1`)
			require.Contains(t, text, "\nodontoceti_"+part+"_wait_seconds 60\n")
			require.Contains(t, text, "\nodontoceti_healthy 0\n")
		})
	}
}

func TestCoresShareARegistryAndSucceedEachOther(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cluster := consensustest.New(t, 2, consensustest.Options{})
		registry := prometheus.NewPedanticRegistry()
		collector := func(i int) prometheus.Collector {
			return metrics.NewCollector(cluster.Core(i), metrics.Options{Namespace: "app"})
		}
		epoch := func(label string) prometheus.Registerer {
			return prometheus.WrapRegistererWith(prometheus.Labels{"epoch": label}, registry)
		}
		first := collector(0)
		require.NoError(t, epoch("1").Register(first))
		require.NoError(t, epoch("2").Register(collector(1)))
		require.ErrorAs(t, epoch("1").Register(collector(1)), new(prometheus.AlreadyRegisteredError))
		require.Regexp(t, `app_round\{epoch="1"\} .*\napp_round\{epoch="2"\} `, scrape(t, registry))

		require.True(t, epoch("1").Unregister(first))
		require.NotContains(t, scrape(t, registry), `epoch="1"`)
		require.NoError(t, epoch("1").Register(collector(1)))
	})
}

func TestANilCoreIsRefusedBeforeAnyScrape(t *testing.T) {
	require.PanicsWithValue(t, "metrics: the Core is nil", func() { metrics.NewCollector(nil, metrics.Options{}) })
}
