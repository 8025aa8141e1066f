package openapi

import (
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
)

// BenchmarkLoad loads the file that OPENAPI_FILE names, or else one of 4 MB and
// 1,100 operations, and reports the heap that the table keeps.
func BenchmarkLoad(b *testing.B) {
	path := os.Getenv("OPENAPI_FILE")
	if path == "" {
		var text strings.Builder
		text.WriteString("openapi: 3.0.3\npaths:\n")
		for i := range 1100 {
			fmt.Fprintf(&text, "  /things%d:\n    get:\n      parameters:\n", i)
			for j := range 25 {
				fmt.Fprintf(&text, "      - in: query\n        name: filter%d\n        schema:\n          type: array\n          items:\n            type: string\n        description: A filter\n", j)
			}
		}
		path = write(b, filepath.Join(b.TempDir(), "api.yaml"), text.String())
	}
	before := heap()
	var api *API
	for b.Loop() {
		api = mustLoad(b, path)
	}
	b.ReportMetric((heap()-before)/(1<<20), "MiB-kept")
	b.ReportMetric(float64(len(api.Operations)), "operations")
}

func heap() float64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.GC() // the first only ages what pools hold
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc)
}
