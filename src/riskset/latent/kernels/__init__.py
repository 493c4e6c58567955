"""The compiled loops of the latent engine. Import them only when they are about to run."""
