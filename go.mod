module github.com/odontoceti-bft/odontoceti

go 1.26.0

require (
	github.com/gofrs/flock v0.13.2
	github.com/oasisprotocol/curve25519-voi v0.0.0-20230904125328-1f23a7beb09a
	// The oldest that bounds nesting. Earlier ones can overflow the stack, which is fatal.
	github.com/pelletier/go-toml/v2 v2.4.3
	// The oldest that is sound: 1.20 and 1.21 link a klauspost/compress with GO-2026-5841.
	// Earlier ones hide write deadlines from instrumented handlers, lack five of the go_ and
	// process_ metrics, and before 1.19.1 link a protobuf with CVE-2024-24786.
	github.com/prometheus/client_golang v1.22.0
	github.com/stretchr/testify v1.12.1
	golang.org/x/crypto v0.61.0
	golang.org/x/sync v0.25.0
	golang.org/x/sys v0.51.0
	lukechampine.com/blake3 v1.5.2
	pgregory.net/rapid v1.3.0
)

require (
	github.com/beorn7/perks v1.0.1 // indirect
	github.com/cespare/xxhash/v2 v2.3.0 // indirect
	github.com/klauspost/cpuid/v2 v2.0.9 // indirect
	github.com/munnerz/goautoneg v0.0.0-20191010083416-a7dc8b61c822 // indirect
	github.com/prometheus/client_model v0.6.1 // indirect
	github.com/prometheus/common v0.62.0 // indirect
	github.com/prometheus/procfs v0.15.1 // indirect
	go.yaml.in/yaml/v3 v3.0.5 // indirect
	google.golang.org/protobuf v1.36.5 // indirect
)
