package home

import (
	"net"
	"path/filepath"

	"github.com/cometbft/cometbft/config"
	"github.com/pelletier/go-toml/v2"

	"github.com/odontoceti-bft/odontoceti/internal/textfile"
)

// readQueryPort returns the address at which a Cosmos SDK application serves gRPC, according to app.toml, or "". It
// ignores mistakes in the file, which the application reports itself. Without the address, the node sends all queries
// to the application's socket.
func readQueryPort(dir string) string {
	var file struct {
		GRPC struct {
			Enable  bool
			Address string
		}
	}
	text, err := textfile.ReadValid(filepath.Join(dir, config.DefaultConfigDir, "app.toml"), maxConfigBytes)
	if err != nil || toml.Unmarshal(text, &file) != nil || !file.GRPC.Enable {
		return ""
	}
	if _, _, err := net.SplitHostPort(file.GRPC.Address); err != nil {
		return ""
	}
	return file.GRPC.Address
}
