package project

import (
	"go/parser"
	"go/token"
	"io/fs"
	"os"
	"path"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

const (
	module     = "github.com/odontoceti-bft/odontoceti/"
	cometBFT   = "github.com/cometbft"
	chainRooms = "consensus/chain/internal/"
)

// files returns the content of each file in the repository with the given suffix.
func files(t *testing.T, suffix string) map[string]string {
	root := os.DirFS("../..")
	found := make(map[string]string)
	require.NoError(t, fs.WalkDir(root, ".", func(name string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() && entry.Name() == ".git" {
			return fs.SkipDir
		}
		if err != nil || !strings.HasSuffix(name, suffix) {
			return err
		}
		content, err := fs.ReadFile(root, name)
		found[name] = strings.ReplaceAll(string(content), "\r\n", "\n")
		return err
	}))
	require.NotEmpty(t, found)
	return found
}

// mayImport lists what each package may import beside the standard library. An
// entry also covers the packages below it, unless it ends with a full stop.
func mayImport() map[string]string {
	const (
		cryptobyte  = " golang.org/x/crypto/cryptobyte"
		prometheus  = " github.com/prometheus/client_golang/prometheus"
		engine      = "crypto dag committer internal/alarm internal/limits internal/wire"
		belowAuthor = engine + " internal/engine/tuning internal/engine/order"
		public      = "crypto dag consensus transport wal golang.org/x/sync"
		measuring   = " internal/command internal/latency internal/lifecycle internal/load"
		core        = " consensus."
	)
	rooms := func(names ...string) string {
		return " " + chainRooms + strings.Join(names, " "+chainRooms)
	}
	room := "crypto dag" + core + " internal/alarm" + rooms("format", "tuning")
	return map[string]string{
		"crypto":           "internal/dirsync internal/textfile lukechampine.com/blake3 github.com/oasisprotocol/curve25519-voi golang.org/x/crypto",
		"dag":              "crypto internal/codec internal/keyclass internal/limits",
		"committer":        "dag",
		"internal/wire":    "crypto dag committer internal/codec internal/limits",
		"internal/engine":  engine + " internal/engine",
		"internal/journal": engine + " internal/engine",
		"consensus":        engine + " internal/engine internal/journal internal/knownkey internal/lifecycle internal/logrelay",
		"transport":        "crypto internal/channel internal/knownkey internal/lifecycle internal/limits internal/logrelay golang.org/x/sync golang.org/x/sys",
		"wal":              "internal/limits internal/vfs",
		"internal/vfs":     "internal/dirsync golang.org/x/sys github.com/gofrs/flock",
		"internal/dirsync": "golang.org/x/sys",

		"internal/engine/order":          engine,
		"internal/engine/author":         belowAuthor,
		"internal/engine/pace":           belowAuthor,
		"internal/engine/conduct/budget": belowAuthor,
		"internal/engine/conduct":        belowAuthor + " internal/engine/pace internal/engine/conduct/budget",
		"internal/engine/ahead":          belowAuthor + " internal/engine/conduct",
		"internal/engine/supply":         belowAuthor + " internal/engine/pace internal/engine/conduct",
		"internal/engine/certify":        belowAuthor + " internal/engine/pace",

		"consensus/consensustest": public + " internal/dagtest",
		"consensus/metrics":       "transport internal/corestats internal/exporter" + core + prometheus,
		"transport/transporttest": "crypto internal/guard internal/limits",
		"wal/storagetest":         "internal/guard internal/limits",
		"internal/keyclass":       "github.com/oasisprotocol/curve25519-voi",
		"internal/codec":          "crypto",
		"internal/logrelay":       "internal/lifecycle",
		"internal/knownkey":       "crypto",
		"internal/corestats":      "crypto transport" + core,
		"internal/exporter":       "internal/corestats internal/health" + core + prometheus,
		"internal/health":         "consensus",
		"internal/load":           "internal/lifecycle golang.org/x/sync",
		"internal/cputime":        "golang.org/x/sys",
		"internal/dagtest":        "crypto dag",
		"internal/rtt":            "dag internal/textfile",
		"internal/sim":            engine + " internal/engine internal/journal internal/dagtest internal/latency",

		"consensus/chain":                    "crypto dag consensus transport wal internal/channel internal/corestats internal/hidden internal/lifecycle",
		"consensus/chain/chainmetrics":       "consensus/chain. internal/corestats internal/exporter internal/hidden" + rooms("meter") + prometheus,
		"consensus/chain/internal/format":    "crypto dag internal/codec" + core,
		"consensus/chain/internal/store":     room + " internal/codec",
		"consensus/chain/internal/applier":   room + rooms("store"),
		"consensus/chain/internal/mesh":      room + " internal/codec",
		"consensus/chain/internal/follow":    room + rooms("mesh"),
		"consensus/chain/internal/join":      room + rooms("store", "applier", "mesh", "follow"),
		"consensus/chain/internal/shelf":     room + rooms("store"),
		"consensus/chain/internal/pool":      room + rooms("applier", "mesh") + " internal/codec",
		"consensus/chain/internal/machine":   room + rooms("store", "applier", "mesh", "follow", "join", "pool") + " internal/wire",
		"consensus/chain/internal/meter":     room + rooms("pool") + " internal/corestats",
		"consensus/chain/internal/chaintest": room + " wal",
		"consensus/chain/internal/chainsim":  "crypto dag committer consensus internal/engine internal/journal internal/wire",

		"internal/releases/validator":           "crypto dag transport wal" + core,
		"consensus/chain/internal/upgrade/node": "crypto dag transport consensus/chain.",

		"examples/abci":                   public + measuring + " examples/abci internal/textfile golang.org/x/net " + cometBFT + prometheus,
		"examples/abci/internal/home":     "crypto examples/abci/abcinode examples/abci/internal/input internal/textfile github.com/go-viper/mapstructure github.com/pelletier/go-toml " + cometBFT,
		"examples/abci/internal/peers":    "crypto consensus/chain. examples/abci/internal/input internal/dirsync internal/lifecycle internal/textfile",
		"examples/abci/abcinode":          public + " examples/abci/internal/archive examples/abci/internal/rpc examples/abci/internal/sdkquery internal/channel internal/codec internal/hidden internal/keyclass internal/lifecycle github.com/syndtr/goleveldb golang.org/x/sync google.golang.org/protobuf " + cometBFT + prometheus,
		"examples/abci/internal/archive":  "internal/lifecycle github.com/syndtr/goleveldb " + cometBFT,
		"examples/abci/internal/rpc":      "examples/abci/internal/archive internal/lifecycle github.com/rs/cors golang.org/x/net golang.org/x/sync " + cometBFT,
		"examples/abci/internal/sdkquery": "google.golang.org/grpc " + cometBFT,
		"examples/abci/internal/localnet": public + " examples/abci/abcinode",

		"examples/abci/internal/archive/archivetest": "examples/abci/internal/archive " + cometBFT,

		"examples/abci/cosmosnet": "golang.org/x/sync " + cometBFT + measuring,
		// The application must not know which engine runs it.
		"examples/cosmos": "cosmossdk.io github.com/cosmos github.com/iancoleman/strcase github.com/spf13 google.golang.org/protobuf " + cometBFT,

		"examples/cluster":         public + measuring + " internal/cputime",
		"examples/customtransport": public,
		"examples/kvchain":         "crypto dag consensus transport" + cryptobyte,
		"examples/minichain":       "crypto dag consensus/chain transport",
		"examples/orderer":         public + measuring + " internal/health internal/textfile github.com/prometheus github.com/pelletier/go-toml",
		"examples/raftcluster":     "github.com/hashicorp golang.org/x/sync" + measuring,
		"examples/realwan":         public + measuring + " internal/rtt golang.org/x/sys",
		"examples/wan":             "dag committer internal/command internal/engine internal/sim internal/dagtest internal/rtt",
	}
}

func TestImportsRunOneWay(t *testing.T) {
	for name, content := range files(t, ".go") {
		if strings.HasSuffix(name, "_test.go") {
			continue
		}
		file, err := parser.ParseFile(token.NewFileSet(), name, content, parser.ImportsOnly)
		require.NoError(t, err)
		for _, spec := range file.Imports {
			imported, err := strconv.Unquote(spec.Path.Value)
			require.NoError(t, err)
			if host, _, _ := strings.Cut(imported, "/"); !strings.Contains(host, ".") {
				require.NotEqual(t, "C", imported, name)
				if strings.HasPrefix(name, "internal/engine/") {
					require.NotContains(t, []string{"os", "net", "io", "sync", "context", "log", "math"},
						host, "%s: the engine is deterministic", name)
				}
				if slices.Contains([]string{"machine", "follow", "join", "pool", "mesh"}, strings.TrimPrefix(path.Dir(name), chainRooms)) {
					require.NotContains(t, []string{"os", "net", "io", "sync", "context"}, host, "%s: the chain's machine is deterministic", name)
				}
				continue
			}
			if strings.HasPrefix(imported, module+"internal/engine/") && path.Base(imported) != "tuning" {
				require.True(t, strings.HasPrefix(name, "internal/engine/"),
					"%s: drivers reach its packages only through the engine", name)
			}
			collectors := []string{"consensus/metrics", "consensus/chain/chainmetrics", "internal/exporter"}
			if slices.Contains(collectors, strings.TrimPrefix(imported, module)) || strings.HasPrefix(imported, "github.com/prometheus/") {
				// An entry for consensus would cover consensus/metrics too.
				require.Contains(t, append(collectors, "examples/orderer", "examples/abci", "examples/abci/abcinode"),
					path.Dir(name), "%s would link Prometheus into its importers", name)
			}
			allowed := slices.ContainsFunc(strings.Fields(mayImport()[path.Dir(name)]), func(entry string) bool {
				local := strings.TrimPrefix(imported, module)
				return local+"." == entry || strings.HasPrefix(local+"/", entry+"/")
			})
			require.True(t, allowed, "%s may not import %s", name, imported)
		}
	}
}

// The go command refuses an import, also in a test, that go.mod does not require.
func TestTheLibraryNeverDependsOnCometBFT(t *testing.T) {
	modules := files(t, "go.mod")
	require.Contains(t, modules["examples/abci/go.mod"], cometBFT)
	for _, text := range []string{modules["go.mod"], files(t, "go.sum")["go.sum"]} {
		require.NotEmpty(t, text)
		require.NotContains(t, text, cometBFT)
		require.NotContains(t, text, module+"examples/abci")
	}
	require.NotRegexp(t, `(?m)^replace\b`, modules["go.mod"])
	require.NoFileExists(t, "../../go.work", "a workspace would lend the library the example's requirements")
}
