"""The seam editor: a dock and map tools that change a mosaic through `seamweave:updatemosaic`."""
