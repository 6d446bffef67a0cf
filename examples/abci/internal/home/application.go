package home

import (
	"net"
	"path/filepath"

	"github.com/cometbft/cometbft/config"
	"github.com/pelletier/go-toml/v2"

	"github.com/odontoceti-bft/odontoceti/internal/textfile"
)

// readQueryPort returns where app.toml says that a Cosmos SDK application serves gRPC, or "". The file
// is the application's, which reports its mistakes. A node that does not know the port only uses its socket.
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
